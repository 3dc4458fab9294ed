// Text to packed bases and streams, in two passes over each slice while it is in the L1 cache:
//
//   text --LineSplitter--> symbols --SymbolPacker--> bases
//             |                           |
//      line table, filler        runs, case and uracil switches
#pragma once

#include <algorithm>

#include "packed.hpp"
#include "streams.hpp"

namespace gpucomp::text {

// Parts positions from filler. A line is a stretch of positions and all the filler after it, so a
// line is known to be complete only when the next position arrives.
class LineSplitter {
 public:
  LineSplitter(Streams& streams, bool keep) : streams_(streams), keep_(keep) {}

  i64 records() const { return records_; }

  // Copies the positions of [text, end) to `symbols`, and returns their end. May write a step more.
  template <class Letters>
  u8* split(const u8* text, const u8* end, u8* symbols) {
    while (text < end) {
      if (in_note_ || !is_position(*text)) {
        text = take_filler(text, end);
        continue;
      }
      records_ = greater<i64>(records_, 1);  // sequence before any header is a record too
      if (!line_.filler.empty()) {
        end_line();
        if (repeats_ > 1) take_repeats<Letters>(text, end, symbols);
      }
      const i64 width = copy_positions<Letters>(text, end, symbols);
      line_.width += width;
      text += width;
      symbols += width;
    }
    return symbols;
  }

  void finish() {
    if (line_.width || !line_.filler.empty()) end_line();
    end_row();
  }

 private:
  struct Line {
    i64 width = 0;
    std::string filler;
    bool has_note = false;
  };

  template <class Letters>
  static i64 copy_positions(const u8* text, const u8* end, u8* symbols) {
    i64 width = 0;
    for (; end - text - width >= kStep; width += kStep) {
      const int count = Letters::copy_positions(text + width, symbols + width);
      if (count < kStep) return width + count;
    }
    for (; text + width < end && is_position(text[width]); ++width) symbols[width] = text[width];
    return width;
  }

  // The usual case: lines just like the last. Their addresses follow from its width and not from
  // the data, so the processor can work on several at once.
  template <class Letters>
  void take_repeats(const u8*& text, const u8* end, u8*& symbols) {
    const i64 width = row_.width, size = i64(row_.filler.size());
    if (row_.has_note || size >= 8) return;
    u64 filler = 0;
    for (i64 i = 0; i < size; ++i) filler |= u64(u8(row_.filler[i])) << 8 * i;
    const u64 mask = (u64(1) << 8 * size) - 1;
    const i64 whole = width / kStep * kStep;

    const u8* line = text;
    u8* out = symbols;
    i64 taken = 0;
    for (; end - line >= width + kStep; line += width + size, out += width, ++taken) {
      i64 done = 0;
      while (done < whole && Letters::copy_positions(line + done, out + done) == kStep) {
        done += kStep;
      }
      if (done < whole || Letters::copy_positions(line + done, out + done) != width - done) break;
      if ((load64(line + width) & mask) != filler || !is_position(line[width + size])) break;
    }
    text = line;
    symbols = out;
    repeats_ += taken;
  }

  const u8* take_filler(const u8* text, const u8* end) {
    while (text < end) {
      if (in_note_) {
        const u8* stop = std::find_if(text, end, [](u8 c) { return c == '\n' || c == '\r'; });
        line_.filler.append(reinterpret_cast<const char*>(text), stop - text);
        in_note_ = stop == end;
        text = stop;
      } else if (is_position(*text)) {
        break;
      } else {
        in_note_ = *text == '>' || *text == ';';
        line_.has_note |= in_note_;
        records_ += *text == '>';
        line_.filler.push_back(char(*text++));
      }
    }
    return text;
  }

  void end_line() {
    if (line_.width != row_.width || line_.filler != row_.filler) {
      end_row();
      row_.width = line_.width;
      row_.has_note = line_.has_note;
      if (line_.filler != row_.filler) row_.filler.swap(line_.filler);
    }
    ++repeats_;
    line_.width = 0;
    line_.filler.clear();
    line_.has_note = false;
  }

  void end_row() {
    if (repeats_ && keep_) {
      put_number(streams_[kWidths], row_.width);
      put_number(streams_[kRepeats], repeats_);
      put_number(streams_[kFillerSizes], i64(row_.filler.size()));
      streams_[kFiller] += row_.filler;
    }
    repeats_ = 0;
  }

  Streams& streams_;
  const bool keep_;
  Line line_;  // the line being read
  Line row_;   // the line before it, which has come `repeats_` times in a row
  i64 repeats_ = 0;
  i64 records_ = 0;
  bool in_note_ = false;  // inside a header or a comment
};

// Packs bases for as long as they fit the current spelling, and records each symbol that does not.
class SymbolPacker {
 public:
  SymbolPacker(Streams& streams, bool keep_spelling)
      : streams_(streams), keep_spelling_(keep_spelling) {}

  BaseBuffer bases;

  i64 positions() const { return positions_; }

  // symbols[count] must be zero, and a step from there must be readable.
  template <class Letters>
  void pack(const u8* symbols, i64 count) {
    for (i64 at = 0; at < count;) {
      at += bases.append(Letters(spelling_), symbols + at);
      if (at < count) at += take_misfit(symbols + at, positions_ + at);
    }
    positions_ += count;
  }

  void finish() { end_run(); }

 private:
  // Changes the spelling to fit a symbol. Returns the length of its run, or 0 if it is a base.
  i64 take_misfit(const u8* symbols, i64 position) {
    u8 symbol = symbols[0];
    if (is_letter(symbol)) {
      if ((symbol & kLowerCase) != spelling_.case_bit()) {
        flip(spelling_.lower, kCaseSwitches, case_switch_, position);
      }
      symbol &= ~kLowerCase;
    }
    if (symbol == (spelling_.uracil ? 'T' : 'U')) {
      flip(spelling_.uracil, kUracilSwitches, uracil_switch_, position);
    }
    if (symbol == 'A' || symbol == 'C' || symbol == 'G' || symbol == 'T' || symbol == 'U') return 0;

    if (position != run_end_ || symbol != run_symbol_) {
      end_run();
      put_number(streams_[kRunSkips], position - run_end_);
      streams_[kRunSymbols].push_back(char(symbol));
      run_start_ = position;
      run_symbol_ = symbol;
    }
    i64 length = 0;
    u64 differences;
    while (!(differences = load64(symbols + length) ^ kEachByte * symbols[0])) length += 8;
    length += __builtin_ctzll(differences) / 8;
    run_end_ = position + length;
    return length;
  }

  void flip(bool& state, Stream stream, i64& last_switch, i64 position) {
    state = !state;
    if (keep_spelling_) put_number(streams_[stream], position - last_switch);
    last_switch = position;
  }

  void end_run() {
    if (run_symbol_) put_number(streams_[kRunLengths], run_end_ - run_start_);
  }

  Streams& streams_;
  const bool keep_spelling_;
  Spelling spelling_;
  i64 positions_ = 0;
  i64 case_switch_ = 0, uracil_switch_ = 0;  // the latest of each
  i64 run_start_ = 0, run_end_ = 0;          // the latest run, which may yet grow
  u8 run_symbol_ = 0;
};

class Scanner {
 public:
  Scanner(bool runs_only, bool portable)
      : lines(streams, !runs_only), packer(streams, !runs_only), portable_(portable) {}
  Scanner(const Scanner&) = delete;

  Streams streams;
  LineSplitter lines;
  SymbolPacker packer;

  void feed(const u8* text, i64 size) {
    packer.bases.reserve(size);
    with_letters(portable_, [&](auto letters) {
      using Letters = decltype(letters);
      for (i64 at = 0; at < size; at += kSlice) {
        const u8* slice_end = text + lesser(at + kSlice, size);
        u8* end = lines.split<Letters>(text + at, slice_end, symbols_);
        std::memset(end, 0, kStep);
        packer.pack<Letters>(symbols_, end - symbols_);
      }
    });
  }

  void finish() {
    lines.finish();
    packer.finish();
  }

 private:
  static constexpr i64 kSlice = 8192;

  const bool portable_;
  u8 symbols_[kSlice + kStep];
};

}  // namespace gpucomp::text
