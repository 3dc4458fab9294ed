// Runs the outer code and the text kernels without Python, for test_arm.py.
//
//   driver engines                  the engines on offer; HIDE_PMULL=1 hides that feature
//   driver compare MODULUS          each operation of the first engine against the portable one's
//   driver outer MODULUS            for each vector, what four kernels make of it
//   driver text fastest|portable    for each piece size and text, the scan and the text printed
//
// The last two read and write records: a 64-bit length, then that many bytes.
#include <sys/mman.h>

#include <cstdio>
#include <functional>

#include "../../kernels/outer/kernels.hpp"
#include "../../kernels/text/printer.hpp"
#include "../../kernels/text/scanner.hpp"

// Every CPU that qemu models has PMULL, so one without is made by linking with --wrap=getauxval.
extern "C" unsigned long __real_getauxval(unsigned long type);
extern "C" unsigned long __wrap_getauxval(unsigned long type) {
  const bool hide = type == AT_HWCAP && std::getenv("HIDE_PMULL");
  return __real_getauxval(type) & ~(hide ? HWCAP_PMULL : 0ul);
}

namespace {

using namespace gpucomp;
using namespace gpucomp::outer;

void check(bool holds, const char* what, i64 size = 0) {
  if (holds) return;
  std::fprintf(stderr, "%s, at size %ld\n", what, size);
  std::exit(1);
}

bool read_record(std::string& record) {
  u64 size;
  if (std::fread(&size, sizeof size, 1, stdin) != 1) return false;
  record.resize(size);
  return std::fread(record.data(), 1, size, stdin) == size;
}

void write_record(const void* data, u64 size) {
  std::fwrite(&size, sizeof size, 1, stdout);
  std::fwrite(data, 1, size, stdout);
}

// Memory that ends at an unmapped page, so that going past the end is a crash.
class Fenced {
 public:
  Fenced() {
    void* start = mmap(nullptr, 2 * kRoom, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    check(mprotect(start, kRoom, PROT_READ | PROT_WRITE) == 0, "no memory");
    end_ = static_cast<u8*>(start) + kRoom;
  }

  template <class T>
  T* last(i64 count) const {
    return reinterpret_cast<T*>(end_) - count;
  }

 private:
  static constexpr size_t kRoom = 16 << 20;
  u8* end_;
};

class Comparison {
 public:
  explicit Comparison(u64 modulus) : field_(modulus) {}

  void run() {
    check(fast_.forward != plain_.forward && fast_.inverse != plain_.inverse &&
              fast_.add_multiple != plain_.add_multiple && fast_.multiply != plain_.multiply &&
              fast_.multiply_matrices != plain_.multiply_matrices,
          "an operation is the portable engine's");
    for (const i64 count : {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 15, 17, 63, 64, 65, 131}) products(count);
    for (int k = 0; k < std::min(field_.bits, 8); ++k) {
      for (const i64 width : {1, 2, 4}) {
        for (const i64 blocks : {1, 2, 3, 4, 5, 7, 8, 19}) {
          if (blocks << (k + 1) <= std::min<i64>(field_.order(), 256)) layers(k, width, blocks);
        }
      }
    }
  }

 private:
  u32 random() {
    state_ = state_ * 6364136223846793005 + 1442695040888963407;
    return u32(state_ >> 32);
  }

  // One in four is zero or all ones.
  u32 symbol() { return (random() % 4 ? random() : -(random() & 1)) & low_bits(field_.bits); }

  // Calls operation(engine, a, b, c) on three arrays of `size`, at each of the four alignments.
  // Long arrays take only the one that touches the fence.
  void agree(const char* what, i64 size,
             const std::function<void(const Engine&, u32*, u32*, u32*)>& operation) {
    for (i64 margin = 0; margin < (size > 70 ? 1 : 4); ++margin) {
      u32* arrays[2][3];
      const i64 whole = margin + size + margin;
      for (int i = 0; i < 3; ++i) {
        for (int side : {0, 1}) arrays[side][i] = memory_[side][i].last<u32>(whole);
        for (i64 j = 0; j < whole; ++j) arrays[0][i][j] = arrays[1][i][j] = symbol();
      }
      for (int side : {0, 1}) {
        const auto [a, b, c] = arrays[side];
        operation(side ? fast_ : plain_, a + margin, b + margin, c + margin);
      }
      for (int i = 0; i < 3; ++i) {
        check(std::equal(arrays[0][i], arrays[0][i] + whole, arrays[1][i]), what, size);
      }
    }
  }

  void products(i64 count) {
    for (const u32 factor : {0u, 1u, low_bits(field_.bits), symbol(), symbol()}) {
      agree("add_multiple differs", count, [&](const Engine& engine, u32* a, u32* b, u32* c) {
        engine.add_multiple(field_, a, b, factor, count);
        engine.add_multiple(field_, c, c, factor, count);
      });
    }
    for (const auto product : {&Engine::multiply, &Engine::multiply_matrices}) {
      const bool plain = product == &Engine::multiply;
      agree(plain ? "multiply differs" : "multiply_matrices differs", plain ? count : 4 * count,
            [&](const Engine& engine, u32* a, u32* b, u32* c) {
              (engine.*product)(field_, a, b, c, count);
              (engine.*product)(field_, b, b, c, count);
              (engine.*product)(field_, c, b, c, count);
            });
    }
  }

  // At the field's first points, its last, and some between.
  void layers(int k, i64 width, i64 blocks) {
    const i64 half = width << k;
    i64 span = i64(2) << k;
    while (span < blocks << (k + 1)) span *= 2;
    for (const i64 first : {i64(0), field_.order() - span, random() % field_.order() & -span}) {
      const i64 columns = first == 0 && half > 64 ? 64 : half;
      for (const auto layer : {&Engine::forward, &Engine::inverse}) {
        agree(layer == &Engine::forward ? "forward differs" : "inverse differs", 2 * half * blocks,
              [&](const Engine& engine, u32* data, u32*, u32*) {
                (engine.*layer)(field_, {data, blocks, half, columns, k, first});
              });
      }
    }
  }

  const Field field_;
  const Engine plain_ = portable_engine(), fast_ = engine_named(engine_names()[0], field_.bits);
  const Fenced memory_[2][3];
  u64 state_ = 1;
};

void run_outer(u64 modulus) {
  const Field field(modulus);
  const Engine engine = engine_named("pmull", field.bits);
  const Context context{field, engine, 2};
  for (std::string record; read_record(record);) {
    const i64 size = record.size() / sizeof(u32), some = size / 3;
    const u32* vector = reinterpret_cast<const u32*>(record.data());
    std::vector<u32> out(size);
    std::vector<i64> points(some);
    for (i64 i = 0; i < some; ++i) points[i] = 3 * i + 1;
    syndromes(context, {vector, size}, {out.data(), some + 1});
    write_record(out.data(), (some + 1) * sizeof(u32));
    from_syndromes(context, {vector, size}, {out.data(), size});
    write_record(out.data(), size * sizeof(u32));
    vanishing(context, {points.data(), some}, {out.data(), some + 1});
    write_record(out.data(), (some + 1) * sizeof(u32));
    welch_berlekamp(context, {vector, some}, {vector + some, some}, {out.data(), some + 1});
    write_record(out.data(), (some + 1) * sizeof(u32));
  }
}

void run_text(bool portable) {
  const Fenced memory;
  for (std::string number, input; read_record(number) && read_record(input);) {
    const i64 piece = std::stol(number), size = input.size();
    text::Scanner scanner(false, portable);
    for (i64 at = 0; at < size; at += piece) {
      const i64 count = std::min(piece, size - at);
      std::memcpy(memory.last<u8>(count), &input[at], count);
      scanner.feed(memory.last<u8>(count), count);
    }
    scanner.finish();
    const i64 words = ceil_div(scanner.packer.bases.count(), text::kBasesPerWord);
    const auto bases = scanner.packer.bases.release();
    write_record(bases.get(), words * sizeof(u32));
    text::StreamViews views;
    std::copy(scanner.streams.begin(), scanner.streams.end(), views.begin());
    for (const auto view : views) write_record(view.data(), view.size());

    text::Printer printer({reinterpret_cast<const u32*>(bases.get()), words}, views, portable);
    std::string printed;
    for (i64 at = 0; at < size; at += piece) {
      const i64 count = std::min(piece, size - at);
      printer.print(memory.last<u8>(count), count);
      printed.append(memory.last<char>(count), count);
    }
    write_record(printed.data(), printed.size());
  }
}

}  // namespace

int main(int, char** arguments) {
  const std::string_view command = arguments[1];
  if (command == "engines") {
    for (const auto name : engine_names()) std::puts(std::string(name).c_str());
  } else if (command == "compare") {
    Comparison(std::stoul(arguments[2])).run();
  } else if (command == "outer") {
    run_outer(std::stoul(arguments[2]));
  } else {
    check(command == "text", "no such command");
    run_text(std::string_view(arguments[2]) == "portable");
  }
}
