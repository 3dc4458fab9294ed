// Many short transforms across a long range of points.
#pragma once

#include <atomic>

#include "../common/parallel.hpp"
#include "buffer.hpp"
#include "fft.hpp"

namespace gpucomp::outer {

// Covers `points` points with transforms for `terms` coefficients or syndromes.
//
// A long transform takes the power of two *below* `terms`: the rest differ from the first few by
// the factor w_layers, which is constant on each run. So the cost has no step at a power of two.
// Short transforms round up instead, and many run side by side in one block.
class Sweep {
 public:
  Sweep(const Context& context, i64 points, i64 terms)
      : layers(terms < 1 << kLeafLevel ? ceil_log2(terms) : floor_log2(terms)),
        level(std::max(layers, std::min(kLeafLevel, ceil_log2(points)))),
        run(i64(1) << layers),
        extra(std::max<i64>(terms - run, 0)),
        blocks(ceil_div(points, i64(1) << level)),
        workers(workers_for(context.threads, points)),
        context_(context.with_threads(workers > 1 ? 1 : context.threads)) {}

  // Calls body(context, block, worker) for each block of points, with scratch memory as its data.
  template <class Body>
  void each_block(const Body& body) const {
    std::atomic<i64> next{0};
    parallel_for(workers, 1, workers, [&](i64 worker, i64) {
      const Buffer scratch(i64(1) << level);
      for (i64 index; (index = next++) < blocks;) {
        body(context_, Block{scratch.data(), level, index << level}, worker);
      }
    });
  }

  const int layers, level;
  const i64 run, extra, blocks;
  const int workers;

 private:
  // A few large blocks are better done in turn, each on all the threads. That bounds scratch too.
  int workers_for(int threads, i64 points) const {
    if (run >= 2 * kThreadGrain && blocks < 4 * i64(threads)) return 1;
    return int(std::clamp<i64>(points / kThreadGrain, 1, threads));
  }

  const Context context_;
};

}  // namespace gpucomp::outer
