// The choice of engine, from the features of the CPU.
#include "engine.hpp"

#include <algorithm>
#include <stdexcept>

namespace gpucomp::outer {

std::vector<std::string_view> engine_names() {
  std::vector<std::string_view> names;
#if GPUCOMP_X86
  const bool avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512cd");
  if (use_avx2(false) && avx512) names.push_back("avx512");
  if (use_avx2(false)) names.push_back("avx2");
#endif
  if (has_pmull()) names.push_back("pmull");
  names.push_back("portable");
  return names;
}

Engine engine_named(std::string_view name, [[maybe_unused]] int bits) {
  const auto names = engine_names();
  if (!std::count(names.begin(), names.end(), name)) {
    throw std::invalid_argument("this CPU has no such engine");
  }
#if GPUCOMP_X86
  if (name == "avx512") return avx512_engine(bits);
  if (name == "avx2") return avx2_engine();
#elif GPUCOMP_ARM
  if (name == "pmull") return pmull_engine();
#endif
  return portable_engine();
}

}  // namespace gpucomp::outer
