// What the guest asks of the host. calls.py has the same numbers.
#pragma once
#include <stdbool.h>
#include <stdint.h>

enum {
    CALL_RETURN, // from a function that the host called
    CALL_PANIC,
    CALL_SCRIPT_FAILED,
    CALL_COLLECTING, // (whether an allocation brought it on)
    CALL_COLLECTED,
    CALL_TICKS_US,
    CALL_TICKS_MS,
    CALL_SLEEP_US, // (duration)
    CALL_SLEEP_MS, // (duration)
    CALL_IDLE,
    CALL_INTERRUPT_CHAR, // (the byte, or -1)
    CALL_CONSOLE_POLL, // (MP_STREAM_POLL_* flags) -> those that are ready
    CALL_CONSOLE_READ, // -> a byte, once there is one; -1 after Ctrl-C
    CALL_CONSOLE_WRITE, // (data, length)
    CALL_FLASH_ERASE, // (offset, length)
    CALL_FLASH_PROGRAM, // (offset, length, data)
    CALL_ATTRIBUTE, // (the values of the owner and the name; the first is replaced by the result)
    CALL_INVOKE, // (values, how many are positional, how many are named)
    CALL_ADOPT, // (the guest's object for the host's last result)
    CALL_SOFT_RESET,
};

// The processor stops at the `svc`, and the host resumes it with the result in r0.
static inline __attribute__((always_inline)) uint32_t host_call(uint32_t call, uint32_t a, uint32_t b, uint32_t c) {
    register uint32_t r0 __asm("r0") = call;
    register uint32_t r1 __asm("r1") = a;
    register uint32_t r2 __asm("r2") = b;
    register uint32_t r3 __asm("r3") = c;
    __asm volatile ("svc 0" : "+r" (r0) : "r" (r1), "r" (r2), "r" (r3) : "memory");
    return r0;
}

// The flash that holds the files. The host keeps it through resets.
extern uint8_t files_start[];

// Mounts it as the port does, and sets the working directory and sys.path.
void mount_files(bool format);
