// What a compiled .cu file and the emulator's scheduler know of each other.
#pragma once

struct dim3 {
  unsigned x, y, z;
};
extern dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace emulator {

using Bits = unsigned long long;

struct Site {
  const char* file;
  int line;
};

enum class Collective { kShuffle, kBallot };

[[noreturn]] void fail(const char* format, ...) __attribute__((format(printf, 1, 2)));

// Waits for the whole block, and returns how many threads voted true.
int block_barrier(bool vote, Site site);

// Waits for the lanes in `mask`, and returns the value of lane `source`, or the ballot.
Bits warp_collective(Collective kind, unsigned mask, Bits value, int source, Site site);

void maybe_yield();

// Called where a __shared__ variable is declared: each block finds it full of noise.
void declare_shared(void* variable, Bits bytes);
void* dynamic_shared();

// An argument as CuPy passes it: bytes, of a width that the caller chose.
struct Argument {
  Bits bits;
  Bits bytes;
  Bits is_pointer;
};

template <class T>
struct Unpack {
  static T from(const Argument& argument) {
    if (argument.is_pointer || argument.bytes != sizeof(T)) {
      fail("a scalar of %zu bytes was passed as %s of %llu", sizeof(T),
           argument.is_pointer ? "a pointer" : "one", argument.bytes);
    }
    return T(argument.bits);
  }
};

template <class T>
struct Unpack<T*> {
  static T* from(const Argument& argument) {
    if (!argument.is_pointer) fail("a pointer was passed as a scalar");
    return reinterpret_cast<T*>(argument.bits);
  }
};

template <class... Parameters>
void call(void (*kernel)(Parameters...), const Argument* arguments, Bits count) {
  if (count != sizeof...(Parameters)) fail("a kernel was passed %llu arguments", count);
  struct InOrder {  // braces evaluate from left to right, and a call's parentheses need not
    InOrder(void (*kernel)(Parameters...), Parameters... values) { kernel(values...); }
  };
  InOrder{kernel, Unpack<Parameters>::from(*arguments++)...};
}

// Runs kernel `index` as the current thread. Generated for each .cu file.
void run_kernel(Bits index, const Argument* arguments, Bits count);

}  // namespace emulator
