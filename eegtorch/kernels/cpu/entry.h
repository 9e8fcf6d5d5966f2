// The boundary with Python: a plain C function for each kernel, and nothing of torch or CPython.
#pragma once

#include <new>
#include <stdexcept>
#include <tuple>

#include "simd.h"

#define EXPORT extern "C" __attribute__((visibility("default")))

// One argument, as _library.py packs it.
struct Argument {
  enum Kind : Index { kNumber, kFloat32, kFloat64, kInt64 } kind;
  void* data;
  double number;
  Index size[4], stride[4];
};

// A tensor of up to four axes, whose last one is contiguous.
template <class T>
struct Array {
  T* data;
  Index size[4], stride[4];

  T* at(Index i, Index j = 0, Index k = 0) const {
    return data + i * stride[0] + j * stride[1] + k * stride[2];
  }
  bool empty() const { return !(size[0] && size[1] && size[2] && size[3]); }
  // The last two axes at one place of the first two, from column `first` on.
  Rows<T> matrix(Index i, Index j, Index first = 0) const {
    return {at(i, j) + first, stride[2], size[2]};
  }
  // The rows of the first axis from `first` on, at place j of the second.
  Rows<T> rows(Index first, Index j = 0) const {
    return {first < size[0] ? at(first, j) : data, stride[0], std::max<Index>(0, size[0] - first)};
  }
};
template <class T>
using In = Array<const T>;
template <class T>
using Out = Array<T>;

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

template <class Number>
void unpack(const Argument& given, Number& value) {
  require(given.kind == Argument::kNumber, "a tensor was given for a number");
  value = static_cast<Number>(given.number);
}

template <class T>
void unpack(const Argument& given, Array<T>& array) {
  const auto kind = std::is_integral_v<T> ? Argument::kInt64
                    : sizeof(T) == 4      ? Argument::kFloat32
                                          : Argument::kFloat64;
  require(given.kind == kind, "an argument has the wrong dtype");
  array.data = static_cast<T*>(given.data);
  std::copy_n(given.size, 4, array.size);
  std::copy_n(given.stride, 4, array.stride);
}

// Runs the kernel. Returns 0; or 1 if memory ran out; or 2, with the reason in `message`.
template <class... Parameters>
int enter(void (*kernel)(Parameters...), const Argument* given, Index count, char* message) {
  try {
    require(count == sizeof...(Parameters), "the number of arguments is wrong");
    std::tuple<Parameters...> values;
    std::apply([&](auto&... value) { (unpack(*given++, value), ...); }, values);
    std::apply(kernel, values);
    return 0;
  } catch (const std::bad_alloc&) {
    return 1;
  } catch (const std::exception& error) {
    std::strncpy(message, error.what(), 255);
    return 2;
  }
}

// Exports a kernel. Its first argument decides the precision.
#define KERNEL_OF(name, single, twice)                                                           \
  EXPORT int eegtorch_##name(const Argument* given, Index count, char* message, Index n_threads, \
                             Team::Runner runner) {                                              \
    team = {n_threads, runner};                                                                  \
    return given->kind == Argument::kFloat32 ? enter(single, given, count, message)              \
                                             : enter(twice, given, count, message);              \
  }
#define KERNEL(name) KERNEL_OF(name, name<float>, name<double>)
