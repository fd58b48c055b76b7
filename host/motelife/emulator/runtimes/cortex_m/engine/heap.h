// Counts what is live on the guest's heap, as its collector would, but from outside and without changing a byte.
#pragma once
#include <stdint.h>

#define RAM_START 0xA0000000u
#define BLOCK_BYTES 16u
#define MOST_BLOCKS 65536u
#define SAVED_REGISTERS 8 // r4 to r11, which outlive a call

// The guest's `heap_layout`. The last three are the addresses of pointers.
typedef struct {
    uint32_t roots_start, roots_end, stack_top, table, pool_start, pool_end;
} heap_layout_t;

uint32_t live_bytes(const uint8_t *ram, const heap_layout_t *layout, const uint32_t registers[SAVED_REGISTERS], uint32_t sp);
