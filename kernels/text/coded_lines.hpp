// The line table as records: each length, and each header against the last.
// See docs/internals/format-sequence.md.
#pragma once

#include <cstdlib>
#include <deque>
#include <stdexcept>
#include <vector>

#include "arithmetic.hpp"
#include "streams.hpp"

namespace gpucomp::text {

// A few bytes can stand for a large table, so its size is limited.
constexpr i64 kMostCodedRows = 1 << 17, kMostCodedFiller = 1 << 20;

struct Row {
  i64 width = 0, repeats = 0;
  std::string filler;
};

// As with Arithmetic, what is passed in counts only when writing.
class LineCoder {
 public:
  explicit LineCoder(Arithmetic& coder) : coder_(coder) {}

  std::vector<Row> table(const std::vector<Row>& rows) {
    const size_t count = within(coder_.number(sizes_, i64(rows.size())), kMostCodedRows);
    const Row none;
    const auto row = [&](size_t at) -> const Row& { return at < rows.size() ? rows[at] : none; };
    while (found_.size() < count) {
      const Row &first = row(found_.size()), &second = row(found_.size() + 1);
      const bool is_pair = wrap_.width && first.width == wrap_.width &&
                           first.filler == wrap_.filler && second.width && ends_record(second) &&
                           first.repeats < kLargest / first.width - 1;
      if (!coder_.bit(is_record_, is_pair || ends_record(first))) {
        plain_row(first);
      } else if (is_pair) {
        record(first.width * first.repeats + second.width, second.filler);
      } else {
        record(first.width, first.filler);
      }
    }
    within(i64(found_.size()), i64(count));
    return std::move(found_);
  }

 private:
  static constexpr i64 kLargest = (i64(1) << 42) - 1;
  static constexpr int kMostDigits = 18, kMostFields = 64;

  // Some text with no digit, and the number after it. Only a header's last field has no digits.
  struct Field {
    std::string text;
    int digits = 0;
    i64 value = 0;
  };

  // The latest field at one place in the headers, and the odds of what follows it.
  struct Column : Field {
    std::array<i64, kMostDigits + 1> latest{};  // by digits, as names are often sorted as text
    bool was_resized = false;
    Odds is_same, has_same_text, is_resized[2][2];
    NumberOdds resizes, steps;
  };

  static i64 within(i64 value, i64 most) {
    if (value < 0 || value > most) throw std::invalid_argument("has an impossible line table");
    return value;
  }

  static int bits_of(i64 value) { return value ? 64 - __builtin_clzll(value) : 0; }

  bool ends_record(const Row& row) const {
    return row.repeats == 1 && (!wrap_.width || row.width <= wrap_.width) &&
           row.filler.find('>') != std::string::npos;
  }

  void add(Row row) {
    within(filler_size_ += i64(row.filler.size()), kMostCodedFiller);
    found_.push_back(std::move(row));
  }

  void plain_row(const Row& row) {
    wrap_.width = within(coder_.number(widths_, row.width), kLargest);
    wrap_.repeats = within(coder_.number(sizes_, row.repeats), kLargest);
    if (!coder_.bit(has_same_filler_, row.filler == wrap_.filler)) wrap_.filler = text(row.filler);
    add(wrap_);
  }

  void record(i64 given, const std::string& filler) {
    const i64 size = length(given), lines = wrap_.width && size ? (size - 1) / wrap_.width : 0;
    if (lines) add({wrap_.width, lines, wrap_.filler});
    // Every later header comes after a line end, so the first is given one too.
    const size_t lead = found_.empty();
    const std::string found = header(std::string(lead, '\n') + filler);
    add({size - lines * wrap_.width, 1, found.substr(lesser(lead, found.size()))});
  }

  // Assemblers often write a contig's length in its header.
  i64 length(i64 given) {
    size_t place = 0;
    while (place < columns_.size() && columns_[place].value != given) ++place;
    if (coder_.bit(is_in_header_, place < columns_.size())) {
      place = within(coder_.number(places_, i64(place)), i64(columns_.size()) - 1);
      given = columns_[place].value;
    } else if (saved_by_difference_ > 0) {  // records that are sorted, or much alike
      given = length_ + coder_.signed_number(differences_, given - length_);
    } else {
      given = coder_.number(lengths_, given);
    }
    within(given, kLargest);
    saved_by_difference_ += bits_of(given) - bits_of(std::abs(given - length_)) - 1;
    return length_ = given;
  }

  std::string header(std::string_view rest) {
    std::string found;
    for (size_t place = 0;; ++place) {
      within(i64(place), kMostFields - 1);
      if (place == columns_.size()) columns_.emplace_back();
      Column& column = columns_[place];
      field(column, take_field(rest, place + 1 == kMostFields));
      found += column.text;
      within(i64(found.size()), kMostCodedFiller + 1);
      if (!column.digits) return found;
      const std::string digits = std::to_string(column.value);
      found.append(within(column.digits - i64(digits.size()), kMostDigits), '0') += digits;
    }
  }

  static Field take_field(std::string_view& rest, bool is_last) {
    const auto is_digit = [&](size_t at) { return at < rest.size() && u8(rest[at] - '0') < 10; };
    size_t at = 0;
    while (at < rest.size() && (is_last || !is_digit(at))) ++at;
    Field field{std::string(rest.substr(0, at))};
    for (; field.digits < kMostDigits && is_digit(at); ++field.digits) {
      field.value = 10 * field.value + (rest[at++] - '0');
    }
    rest.remove_prefix(at);
    return field;
  }

  void field(Column& column, const Field& given) {
    const bool has_same_text = given.text == column.text,
               is_resized = given.digits != column.digits;
    if (coder_.bit(column.is_same, has_same_text && !is_resized && given.value == column.value)) {
      return;
    }
    if (!coder_.bit(column.has_same_text, has_same_text)) column.text = text(given.text);
    Odds& resizing = column.is_resized[column.was_resized][column.value % 10 == 9];
    if ((column.was_resized = coder_.bit(resizing, is_resized))) {
      const i64 more = coder_.signed_number(column.resizes, given.digits - column.digits);
      column.digits = int(within(column.digits + more, kMostDigits));
    }
    i64& latest = column.latest[column.digits];
    if (column.digits) {
      // A first value is no step, and would spoil the odds of those.
      NumberOdds& odds = latest ? column.steps : first_values_;
      latest = within(latest + coder_.signed_number(odds, given.value - latest), i64(1) << 60);
    }
    column.value = latest;
  }

  std::string text(std::string given) {
    given.resize(within(coder_.number(sizes_, i64(given.size())), kMostCodedFiller + 1));
    for (char& letter : given) letter = coder_.byte(letters_, letter);
    return given;
  }

  Arithmetic& coder_;
  std::vector<Row> found_;
  std::deque<Column> columns_;
  Row wrap_;  // the latest plain row, whose width and filler the records' lines have
  i64 length_ = 0, filler_size_ = 0, saved_by_difference_ = 0;
  Odds is_record_, has_same_filler_, is_in_header_;
  NumberOdds sizes_, widths_, lengths_, differences_, places_, first_values_;
  std::array<Odds, 256> letters_;
};

// From the first four streams. Empty if they are past the limits.
inline std::string encode_lines(StreamViews streams) {
  if (i64(streams[kFiller].size()) > kMostCodedFiller) return {};
  std::vector<Row> rows;
  while (!streams[kWidths].empty()) {
    const i64 width = take_number(streams[kWidths]), repeats = take_number(streams[kRepeats]);
    const size_t size = take_number(streams[kFillerSizes]);
    if (width < 0 || repeats < 1 || size > streams[kFiller].size()) {
      throw std::invalid_argument("has a line table whose columns disagree");
    }
    if (i64(rows.size()) == kMostCodedRows) return {};
    rows.push_back({width, repeats, std::string(streams[kFiller].substr(0, size))});
    streams[kFiller].remove_prefix(size);
  }
  Arithmetic coder;
  LineCoder(coder).table(rows);
  return coder.finish();
}

inline Streams decode_lines(std::string_view coded) {
  Arithmetic coder(coded);
  Streams streams;
  for (const Row& row : LineCoder(coder).table({})) {
    put_number(streams[kWidths], row.width);
    put_number(streams[kRepeats], row.repeats);
    put_number(streams[kFillerSizes], i64(row.filler.size()));
    streams[kFiller] += row.filler;
  }
  return streams;
}

}  // namespace gpucomp::text
