// Fork-join loops for the host kernels.
#pragma once

#include <algorithm>
#include <atomic>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#include "common.cuh"

namespace gpucomp {

// Calls body(begin, end) on consecutive ranges of at most `grain` items that cover [0, count).
// Starting a thread costs tens of microseconds, so a grain should be worth at least that.
template <class Body>
void parallel_for(i64 count, i64 grain, int threads, const Body& body) {
  std::atomic<i64> next{0};
  std::exception_ptr failure;
  std::mutex failure_lock;
  const auto work = [&] {
    try {
      for (i64 begin; (begin = next.fetch_add(grain)) < count;) {
        body(begin, std::min(begin + grain, count));
      }
    } catch (...) {
      const std::lock_guard<std::mutex> hold(failure_lock);
      failure = std::current_exception();
      next = count;
    }
  };
  std::vector<std::thread> others;
  try {
    for (i64 i = 1; i < std::min<i64>(threads, ceil_div(count, grain)); ++i) {
      others.emplace_back(work);
    }
  } catch (const std::system_error&) {
    // At a container's process limit, the threads that did start share the work.
  }
  work();
  for (auto& thread : others) thread.join();
  if (failure) std::rethrow_exception(failure);
}

}  // namespace gpucomp
