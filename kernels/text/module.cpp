// gpucomp._native.text: see gpucomp/sequence/kernels.py.
#include "../common/binding.hpp"
#include "coded_lines.hpp"
#include "printer.hpp"
#include "scanner.hpp"

namespace gpucomp::text {
namespace {

using namespace nb::literals;

BaseView view_of(const Input<u32>& words) { return {words.data(), length(words)}; }

class BoundScanner {
 public:
  BoundScanner(bool runs_only, bool portable)
      : scanner_(std::make_unique<Scanner>(runs_only, portable)) {}

  i64 feed(const nb::bytes& chunk) {
    auto scanner = take();
    const auto* text = static_cast<const u8*>(chunk.data());
    const i64 size = i64(chunk.size());
    {
      const nb::gil_scoped_release released;
      scanner->feed(text, size);
    }
    scanner_ = std::move(scanner);
    return scanner_->packer.bases.count();
  }

  nb::tuple finish() {
    const auto scanner = take();
    scanner->finish();
    nb::list streams;
    for (std::string& stream : scanner->streams) {
      streams.append(nb::bytes(stream.data(), stream.size()));
      std::string().swap(stream);
    }
    const i64 count = scanner->packer.bases.count();
    BaseBuffer::Block block = scanner->packer.bases.release();
    const nb::capsule owner(block.get(), [](void* steps) noexcept { std::free(steps); });
    const nb::ndarray<nb::numpy, u32> words(block.release(),
                                            {size_t(ceil_div(count, kBasesPerWord))}, owner);
    return nb::make_tuple(words, count, scanner->packer.positions(), scanner->lines.records(),
                          streams);
  }

 private:
  // Whoever works on the scanner holds it, so a second thread or a call after a failure finds none.
  std::unique_ptr<Scanner> take() {
    require(scanner_ != nullptr, "the scanner is finished or busy");
    return std::move(scanner_);
  }

  std::unique_ptr<Scanner> scanner_;
};

class BoundPrinter {
 public:
  BoundPrinter(const Input<u32>& words, const nb::tuple& streams, bool portable)
      : words_(words), streams_(streams) {
    require(streams.size() == kStreamCount, "wrong number of streams");
    StreamViews views;
    for (size_t i = 0; i < views.size(); ++i) {
      require(nb::isinstance<nb::bytes>(streams[i]), "a stream is not bytes");
      const auto stream = nb::borrow<nb::bytes>(streams[i]);
      views[i] = {stream.c_str(), stream.size()};
    }
    printer_ = std::make_unique<Printer>(view_of(words_), views, portable);
  }

  nb::bytes read(i64 size) {
    require(size >= 0, "negative size");
    require(printer_ != nullptr, "the printer has failed or is busy");
    auto printer = std::move(printer_);
    const auto text = nb::steal<nb::bytes>(PyBytes_FromStringAndSize(nullptr, size));
    if (!text.is_valid()) throw nb::python_error();
    u8* const start = reinterpret_cast<u8*>(PyBytes_AsString(text.ptr()));
    {
      const nb::gil_scoped_release released;
      printer->print(start, size);
    }
    printer_ = std::move(printer);
    return text;
  }

 private:
  Input<u32> words_;  // the printer points into these two
  nb::tuple streams_;
  std::unique_ptr<Printer> printer_;
};

void copy_ranges(const Input<u32>& words, const Input<i64>& sources, const Input<i64>& targets,
                 const Input<i64>& lengths, const Output<u32>& copied) {
  require(length(sources) == length(lengths) && length(targets) == length(lengths),
          "sources, targets and lengths differ in length");
  const BaseView from = view_of(words);
  const i64 room = length(copied) * kBasesPerWord;
  for (i64 i = 0; i < length(lengths); ++i) {
    const i64 source = sources.data()[i], target = targets.data()[i], count = lengths.data()[i];
    require(count >= 0 && source >= 0 && source <= from.capacity() - count && target >= 0 &&
                target <= room - count,
            "a range is out of bounds");
    copy_bases(from, source, copied.data(), target, count);
  }
}

std::string_view view_of(const nb::bytes& bytes) { return {bytes.c_str(), bytes.size()}; }
nb::bytes bytes_of(const std::string& text) { return nb::bytes(text.data(), text.size()); }

nb::bytes bound_encode_lines(const nb::bytes& widths, const nb::bytes& repeats,
                             const nb::bytes& sizes, const nb::bytes& filler) {
  const StreamViews views{view_of(widths), view_of(repeats), view_of(sizes), view_of(filler)};
  std::string coded;
  {
    const nb::gil_scoped_release released;
    coded = encode_lines(views);
  }
  return bytes_of(coded);
}

nb::tuple bound_decode_lines(const nb::bytes& coded) {
  const std::string_view view = view_of(coded);
  Streams streams;
  {
    const nb::gil_scoped_release released;
    streams = decode_lines(view);
  }
  return nb::make_tuple(bytes_of(streams[kWidths]), bytes_of(streams[kRepeats]),
                        bytes_of(streams[kFillerSizes]), bytes_of(streams[kFiller]));
}

}  // namespace

NB_MODULE(text, m) {
  nb::set_leak_warnings(false);  // a traceback may rightly hold a scanner until the process ends
  nb::class_<BoundScanner>(m, "Scanner")
      .def(nb::init<bool, bool>(), "runs_only"_a, "portable"_a)
      .def("feed", &BoundScanner::feed, "chunk"_a)
      .def("finish", &BoundScanner::finish);
  nb::class_<BoundPrinter>(m, "Printer")
      .def(nb::init<const Input<u32>&, const nb::tuple&, bool>(), "words"_a, "streams"_a,
           "portable"_a)
      .def("read", &BoundPrinter::read, "size"_a);
  m.def("encode_lines", &bound_encode_lines, "widths"_a, "repeats"_a, "sizes"_a, "filler"_a);
  m.def("decode_lines", &bound_decode_lines, "coded"_a);
  m.def("copy_bases", &copy_ranges, "words"_a, "sources"_a, "targets"_a, "lengths"_a,
        "copied"_a.noconvert(), WithoutGil());
}

}  // namespace gpucomp::text
