#include "heap.h"

#include <string.h>

enum { FREE, HEAD, TAIL, MARKED_HEAD };

typedef struct {
    const uint8_t *table;
    uint32_t pool_start, blocks, waiting;
    uint8_t is_marked[MOST_BLOCKS];
    uint16_t unscanned[MOST_BLOCKS];
} marking_t;

static const uint32_t *words_at(const uint8_t *ram, uint32_t address) {
    return (const uint32_t *)(ram + (address - RAM_START));
}

static uint32_t kind_of(const marking_t *marking, uint32_t block) {
    return marking->table[block / 4] >> 2 * (block % 4) & 3;
}

// Like the collector, takes any word that points at the head of an object for a pointer.
static void mark(marking_t *marking, const uint32_t *words, uint32_t count) {
    for (uint32_t i = 0; i < count; i++) {
        uint32_t offset = words[i] - marking->pool_start, block = offset / BLOCK_BYTES;
        if (block < marking->blocks && offset % BLOCK_BYTES == 0 && !marking->is_marked[block]
            && (kind_of(marking, block) == HEAD || kind_of(marking, block) == MARKED_HEAD)) {
            marking->is_marked[block] = 1;
            marking->unscanned[marking->waiting++] = block;
        }
    }
}

uint32_t live_bytes(const uint8_t *ram, const heap_layout_t *layout, const uint32_t registers[SAVED_REGISTERS], uint32_t sp) {
    static _Thread_local marking_t storage;
    marking_t *marking = &storage;
    marking->table = (const uint8_t *)words_at(ram, *words_at(ram, layout->table));
    marking->pool_start = *words_at(ram, layout->pool_start);
    marking->blocks = (*words_at(ram, layout->pool_end) - marking->pool_start) / BLOCK_BYTES;
    if (!marking->blocks) { // it has not started
        return 0;
    }
    memset(marking->is_marked, 0, marking->blocks);

    mark(marking, words_at(ram, layout->roots_start), (layout->roots_end - layout->roots_start) / 4);
    mark(marking, words_at(ram, sp), (layout->stack_top - sp) / 4);
    mark(marking, registers, SAVED_REGISTERS);
    uint32_t live = 0;
    while (marking->waiting) {
        uint32_t head = marking->unscanned[--marking->waiting], end = head + 1;
        while (end < marking->blocks && kind_of(marking, end) == TAIL) {
            end++;
        }
        live += (end - head) * BLOCK_BYTES;
        mark(marking, words_at(ram, marking->pool_start + head * BLOCK_BYTES), (end - head) * BLOCK_BYTES / 4);
    }
    return live;
}
