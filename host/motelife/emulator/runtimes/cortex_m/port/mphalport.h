#include "host.h"

void mp_hal_set_interrupt_char(int c);
void await_event(void);

// What `select` does between polls.
#define MICROPY_INTERNAL_WFE(timeout_ms) await_event()
