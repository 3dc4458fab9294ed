// Packed bases and streams back to text: scanner.hpp in reverse. Streams that disagree with each
// other give an exception or a wrong text, never a stray access.
#pragma once

#include <limits>
#include <stdexcept>

#include "packed.hpp"
#include "streams.hpp"

namespace gpucomp::text {

// Writes the symbols of consecutive positions.
class SymbolSpeller {
 public:
  SymbolSpeller(BaseView bases, const StreamViews& streams) : bases_(bases), streams_(streams) {
    case_switch_ = next_after(0, kCaseSwitches);
    uracil_switch_ = next_after(0, kUracilSwitches);
    next_run();
  }

  // Writes the next `count` symbols, and up to a step more. Past the last base come As.
  template <class Letters>
  void spell(u8* symbols, i64 count) {
    for (const i64 end = position_ + count; position_ < end;) {
      catch_up();
      const bool in_run = position_ >= run_start_;
      const i64 change =
          lesser(lesser(case_switch_, uracil_switch_), in_run ? run_end_ : run_start_);
      const i64 length = lesser(change, end) - position_;
      if (in_run) {
        // The symbols that have no case have that bit set already.
        std::memset(symbols, run_symbol_ | spelling_.case_bit(), length);
      } else {
        bases_.spell(Letters(spelling_), base_, length, symbols);
        base_ += length;
      }
      symbols += length;
      position_ += length;
    }
  }

 private:
  static constexpr i64 kNever = std::numeric_limits<i64>::max();

  void catch_up() {
    for (; case_switch_ == position_; case_switch_ = next_after(position_, kCaseSwitches)) {
      spelling_.lower = !spelling_.lower;
    }
    for (; uracil_switch_ == position_; uracil_switch_ = next_after(position_, kUracilSwitches)) {
      spelling_.uracil = !spelling_.uracil;
    }
    while (run_end_ == position_) next_run();
  }

  i64 next_after(i64 position, Stream stream) {
    const i64 distance = take_number(streams_[stream]);
    return distance < 0 ? kNever : position + distance;
  }

  void next_run() {
    run_start_ = run_end_ = next_after(run_end_, kRunSkips);
    if (run_start_ == kNever) return;
    run_end_ = next_after(run_start_, kRunLengths);
    if (streams_[kRunSymbols].empty()) throw std::invalid_argument("a run has no symbol");
    run_symbol_ = u8(streams_[kRunSymbols].front());
    streams_[kRunSymbols].remove_prefix(1);
  }

  const BaseView bases_;
  StreamViews streams_;
  Spelling spelling_;
  i64 position_ = 0, base_ = 0;
  i64 case_switch_, uracil_switch_;  // the next of each
  i64 run_start_ = 0, run_end_ = 0;  // the current or the next run
  u8 run_symbol_ = 0;
};

// Cuts the symbols into lines, and puts the filler between them.
class Printer {
 public:
  Printer(BaseView bases, const StreamViews& streams, bool portable)
      : speller_(bases, streams), streams_(streams), portable_(portable) {}

  // Writes the next `size` bytes of the text.
  void print(u8* text, i64 size) {
    with_letters(portable_, [&](auto letters) {
      for (u8* const end = text + size; text < end;) {
        if (!repeats_) next_row();
        if (used_ == kSlice) {
          speller_.spell<decltype(letters)>(symbols_, kSlice);
          used_ = 0;
        }
        if (column_ == 0) text = print_whole_lines(text, end);
        if (repeats_) text = print_part_of_line(text, end);
      }
    });
  }

 private:
  static constexpr i64 kSlice = 8192;

  void next_row() {
    width_ = take_number(streams_[kWidths]);
    const i64 repeats = take_number(streams_[kRepeats]);
    const i64 size = take_number(streams_[kFillerSizes]);
    const bool is_row = width_ >= 0 && size >= 0 && width_ + size > 0 && repeats > 0 &&
                        size <= i64(streams_[kFiller].size());
    if (!is_row) throw std::invalid_argument("the line table ends before the text");
    repeats_ = repeats;
    filler_ = streams_[kFiller].substr(0, size);
    streams_[kFiller].remove_prefix(size);
  }

  // The usual case. Copies run over by up to a step, which the next line then overwrites.
  u8* print_whole_lines(u8* text, const u8* end) {
    const i64 width = width_, size = i64(filler_.size());
    if (size > 8) return text;
    u64 filler = 0;
    for (i64 i = 0; i < size; ++i) filler |= u64(u8(filler_[i])) << 8 * i;

    i64 used = used_, repeats = repeats_;
    for (; repeats && used + width <= kSlice && end - text >= width + kStep; --repeats) {
      for (i64 i = 0; i < width; i += kStep) std::memcpy(text + i, symbols_ + used + i, kStep);
      store64(text + width, filler);
      text += width + size;
      used += width;
    }
    used_ = used;
    repeats_ = repeats;
    return text;
  }

  u8* print_part_of_line(u8* text, const u8* end) {
    const i64 line_size = width_ + i64(filler_.size());
    i64 count = lesser<i64>(line_size - column_, end - text);
    if (column_ < width_) {
      count = lesser(count, lesser(width_ - column_, kSlice - used_));
      std::memcpy(text, symbols_ + used_, count);
      used_ += count;
    } else {
      std::memcpy(text, filler_.data() + (column_ - width_), count);
    }
    column_ += count;
    if (column_ == line_size) {
      column_ = 0;
      --repeats_;
    }
    return text + count;
  }

  SymbolSpeller speller_;
  StreamViews streams_;
  const bool portable_;
  i64 width_ = 0, repeats_ = 0;  // of the current row; repeats counts down
  std::string_view filler_;
  i64 column_ = 0;     // bytes of the current line that are written
  i64 used_ = kSlice;  // symbols of the slice that are written
  u8 symbols_[kSlice + kStep];
};

}  // namespace gpucomp::text
