// Runs a kernel's threads one by one, and finds the faults that this would otherwise hide.
//
// Watched kernels are compiled with -fsanitize=thread, which makes each load and store call a hook. The hooks are
// defined here, not by the sanitizer's library. Kernels have no barriers, so any value that one thread writes and
// another touches in the same launch is a race.
#include <csetjmp>
#include <cstdint>
#include <vector>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#include "host_builtins.h"

Position position;

namespace {

constexpr unsigned NOBODY = 0, SEVERAL = ~0u;

struct Users {
    unsigned writer, reader;
};

struct Watched {
    const uint32_t *start, *stop;
    std::vector<Users> users;
};

std::vector<Watched> arrays;
unsigned running;  // the thread's number, from 1
const void* stack_top;
const char* fault;
std::jmp_buf abandon;

[[noreturn]] void fail(const char* what) {
    fault = what;
    std::longjmp(abandon, 1);
}

void touch(const uint32_t* address, bool writes) {
    for (Watched& array : arrays) {
        if (address < array.start || address >= array.stop) continue;
        Users& users = array.users[address - array.start];
        if (users.writer != NOBODY && users.writer != running) fail("touches what another thread wrote");
        if (writes && users.reader != NOBODY && users.reader != running) fail("writes what another thread read");
        if (!writes && *address == UNSET) fail("reads a value that was never set");
        if (writes) users.writer = running;
        else users.reader = users.reader == NOBODY || users.reader == running ? running : SEVERAL;
        return;
    }
    fail("reaches outside its arrays");
}

void access(const void* address, unsigned long bytes, bool writes) {
    if (address >= __builtin_frame_address(0) && address < stack_top) return;
    if (address >= &position && address < &position + 1) return;
    for (unsigned long word = 0; 4 * word < bytes; word++) touch((const uint32_t*)address + word, writes);
}

// Gives the first fault, or null. The last thread goes first, since the CPU back end goes the other way.
template <class Thread> const char* launch(unsigned blocks, unsigned threads, Thread thread) {
#ifdef __SSE__
    const unsigned rounding = _mm_getcsr();
    _mm_setcsr(rounding | 0x8040);  // CuPy compiles with -ftz=true: denormal numbers are zero
#endif
    stack_top = __builtin_frame_address(0);
    fault = nullptr;
    if (!setjmp(abandon))
        for (running = blocks * threads; running; running--) {
            position = {{(running - 1) % threads}, {(running - 1) / threads}, {threads}, {blocks}};
            thread();
        }
#ifdef __SSE__
    _mm_setcsr(rounding);
#endif
    arrays.clear();
    return fault;
}

}  // namespace

#define HOOKS(bytes)                                                       \
    void __tsan_read##bytes(void* place) { access(place, bytes, false); } \
    void __tsan_write##bytes(void* place) { access(place, bytes, true); }

extern "C" {
// For the next launch.
void watch(const uint32_t* start, long count) { arrays.push_back({start, start + count, std::vector<Users>(count)}); }

HOOKS(4) HOOKS(8) HOOKS(16)
void __tsan_read_range(void* place, unsigned long bytes) { access(place, bytes, false); }
void __tsan_write_range(void* place, unsigned long bytes) { access(place, bytes, true); }
void __tsan_init() {}
}
