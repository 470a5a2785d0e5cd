// Runs launches that arrive on standard input, in a process of its own: the sanitizers need no
// preloading, and each array lies in an allocation of exactly its size.
//
// It first prints a line for each kernel with its parameters' types, such as "c*f4" for
// const float*. A launch is kernel, blocks, threads and seed, then each argument's size and bytes;
// the reply is the bytes of each array that is not const, and a newline.
#pragma once

#include <string>
#include <tuple>
#include <type_traits>

#include "builtins.h"

namespace emulator {

inline void receive(void* into, size_t size) {
  if (size && std::fread(into, size, 1, stdin) != 1) std::_Exit(0);
}

template <typename T>
std::string type_name() {
  if constexpr (std::is_pointer_v<T>) {
    using Item = std::remove_pointer_t<T>;
    return (std::is_const_v<Item> ? "c*" : "*") + type_name<std::remove_const_t<Item>>();
  } else {
    const char* kind = std::is_floating_point_v<T> ? "f" : std::is_signed_v<T> ? "i" : "u";
    return kind + std::to_string(sizeof(T));
  }
}

template <typename T>
struct Argument {
  uint64_t size;
  void* bytes;

  void read() {
    receive(&size, sizeof size);
    receive(bytes = std::malloc(size), size);
  }
  T value() const {
    if constexpr (std::is_pointer_v<T>) return static_cast<T>(bytes);
    return *static_cast<T*>(bytes);
  }
  void reply() {
    if (std::is_pointer_v<T> && !std::is_const_v<std::remove_pointer_t<T>>)
      std::fwrite(bytes, 1, size, stdout);
    std::free(bytes);
  }
};

using Launcher = std::function<void(unsigned, unsigned, unsigned)>;

template <typename... Parameters>
Launcher declare(void (*kernel)(Parameters...)) {
  std::printf("%s\n", ((type_name<Parameters>() + " ") + ...).c_str());
  return [kernel](unsigned n_blocks, unsigned n_threads, unsigned seed) {
    std::tuple<Argument<Parameters>...> arguments;
    std::apply(
        [&](auto&... each) {
          (each.read(), ...);
          body = [&] { kernel(each.value()...); };
          run_grid(n_blocks, n_threads, seed);
          (each.reply(), ...);
        },
        arguments);
    std::putchar('\n');
  };
}

[[noreturn]] inline void serve(std::vector<Launcher> kernels) {
  for (;;) {
    std::fflush(stdout);
    unsigned head[4];
    receive(head, sizeof head);
    kernels.at(head[0])(head[1], head[2], head[3]);
  }
}

}  // namespace emulator
