// sys.stdin, sys.stdout and the REPL, on the host's model of the board's serial line.
#include "py/mphal.h"
#include "py/runtime.h"

void mp_hal_set_interrupt_char(int c) {
    host_call(CALL_INTERRUPT_CHAR, c, 0, 0);
}

uintptr_t mp_hal_stdio_poll(uintptr_t flags) {
    return host_call(CALL_CONSOLE_POLL, flags, 0, 0);
}

int mp_hal_stdin_rx_chr(void) {
    for (;;) {
        int byte = host_call(CALL_CONSOLE_READ, 0, 0, 0);
        if (byte >= 0) {
            return byte;
        }
        mp_handle_pending(true);
    }
}

mp_uint_t mp_hal_stdout_tx_strn(const char *data, size_t length) {
    host_call(CALL_CONSOLE_WRITE, (uint32_t)data, length, 0);
    return length;
}
