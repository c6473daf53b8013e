// What watchdog.pyx needs of the operating system: Linux, macOS or Windows.
#pragma once

#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#ifdef _WIN32
#ifndef _UCRT
#error "Use a MinGW-w64 that is built for the UCRT, whose descriptors and signals are Python's."
#endif
#define WIN32_LEAN_AND_MEAN
#define PSAPI_VERSION 2  // which needs no library but kernel32
#include <io.h>
#include <windows.h>
// It needs the types of windows.h.
#include <psapi.h>
#else
#include <sys/resource.h>
#include <unistd.h>
#endif

namespace watchdog {

#ifdef _WIN32

inline double bytes_in_use() {
    PROCESS_MEMORY_COUNTERS counters{};
    GetProcessMemoryInfo(GetCurrentProcess(), &counters, sizeof counters);
    return counters.WorkingSetSize;
}

inline double bytes_installed() {
    MEMORYSTATUSEX status{};
    status.dwLength = sizeof status;
    GlobalMemoryStatusEx(&status);
    return status.ullTotalPhys;
}

inline void sleep_for(double seconds) { Sleep(DWORD(seconds * 1e3)); }

#else

// On Linux the peak would not do, as it starts from that of the parent process.
inline double bytes_in_use() {
    if (FILE* file = std::fopen("/proc/self/statm", "r")) {
        long size, pages;
        if (std::fscanf(file, "%ld %ld", &size, &pages) != 2) pages = 0;
        std::fclose(file);
        return double(pages) * sysconf(_SC_PAGESIZE);
    }
    rusage usage{};
    getrusage(RUSAGE_SELF, &usage);
    return usage.ru_maxrss;  // macOS counts it in bytes
}

inline double bytes_installed() { return double(sysconf(_SC_PHYS_PAGES)) * sysconf(_SC_PAGESIZE); }

inline void sleep_for(double seconds) { usleep(useconds_t(seconds * 1e6)); }

#endif

// Waits for Python to write a signal's number to the pipe.
inline int next_signal(int wakeups) {
    unsigned char number;
    while (read(wakeups, &number, 1) != 1) sleep_for(0.001);
    return number;
}

inline void say(const char* text) { [[maybe_unused]] auto count = write(2, text, std::strlen(text)); }

inline void die_of(int number, const char* last_words) {
    std::signal(number, SIG_DFL);
    say(last_words);
    std::raise(number);
}

inline void fail(const char* last_words) {
    say(last_words);
    _exit(1);
}

}  // namespace watchdog
