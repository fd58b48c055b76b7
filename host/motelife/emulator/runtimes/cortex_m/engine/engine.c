// Drives Unicorn for processor.py. It is in C because the hook that counts runs for every block of instructions.
#include <stdlib.h>
#include <unicorn/unicorn.h>

#include "heap.h"

#define ROM_START 0x08000000u
#define ROM_BYTES 0x80000u
#define FILES_START 0x30000000u
#define SUPERVISOR_CALL 2 // QEMU's number for the exception
#define TRANSLATION_BYTES (32u << 20)
#define PEAK_TOLERANCE_BYTES 64u

enum { STOP_CALL, STOP_BUDGET, STOP_FAULT };

// processor.py reads and writes this.
typedef struct {
    uint64_t instructions; // executed so far
    uint32_t arguments[4]; // r0 to r3 at the last host call
    uint32_t pc;
    uint32_t most_live_bytes;
    uint32_t counted_start, gc_alloc, gc_realloc, heap_layout; // addresses in ROM
} shared_t;

typedef struct {
    uint16_t bytes, instructions;
} block_t;

typedef struct {
    shared_t shared;
    uc_engine *uc;
    const uint8_t *rom, *ram;
    uint64_t stop_at;
    int stop;
    uint64_t live_bound_bytes; // what was last live, and all that has been allocated since
    block_t blocks[ROM_BYTES / 2];
} engine_t;

static uint32_t read_register(engine_t *engine, int id) {
    uint32_t value;
    uc_reg_read(engine->uc, id, &value);
    return value;
}

static void write_register(engine_t *engine, int id, uint32_t value) {
    uc_reg_write(engine->uc, id, &value);
}

static uint16_t halfword_at(const engine_t *engine, uint32_t address) {
    return *(const uint16_t *)(engine->rom + (address - ROM_START));
}

static uint16_t count_instructions(const engine_t *engine, uint32_t address, uint32_t bytes) {
    uint16_t count = 0;
    for (uint32_t at = address; at < address + bytes; count++) {
        at += halfword_at(engine, at) >= 0xE800 ? 4 : 2;
    }
    return address < engine->shared.counted_start ? 0 : count;
}

// Unicorn cannot be stopped inside an if-then block, which holds up to four instructions.
static bool may_be_conditional(const engine_t *engine, uint32_t address) {
    for (uint32_t at = address - 14; at < address; at += 2) {
        if (halfword_at(engine, at) >> 8 == 0xBF) {
            return true;
        }
    }
    return false;
}

uint32_t engine_live_bytes(engine_t *engine) {
    uint32_t registers[SAVED_REGISTERS];
    for (int i = 0; i < SAVED_REGISTERS; i++) {
        registers[i] = read_register(engine, UC_ARM_REG_R4 + i);
    }
    const heap_layout_t *layout = (const heap_layout_t *)(engine->rom + (engine->shared.heap_layout - ROM_START));
    return live_bytes(engine->ram, layout, registers, read_register(engine, UC_ARM_REG_SP));
}

// Only an allocation can raise the peak, and only once enough has been allocated since the last count.
static void before_allocation(engine_t *engine, uint32_t asked_bytes, bool is_new) {
    shared_t *shared = &engine->shared;
    uint64_t bytes = ((uint64_t)asked_bytes + BLOCK_BYTES - 1) / BLOCK_BYTES * BLOCK_BYTES;
    engine->live_bound_bytes += bytes;
    if (!is_new || engine->live_bound_bytes <= shared->most_live_bytes + PEAK_TOLERANCE_BYTES) {
        return;
    }
    engine->live_bound_bytes = engine_live_bytes(engine) + bytes;
    if (engine->live_bound_bytes > shared->most_live_bytes) {
        shared->most_live_bytes = engine->live_bound_bytes > INT32_MAX ? INT32_MAX : engine->live_bound_bytes;
    }
}

static void on_block(uc_engine *uc, uint64_t address, uint32_t bytes, void *context) {
    engine_t *engine = context;
    shared_t *shared = &engine->shared;
    if (shared->instructions >= engine->stop_at && address >= shared->counted_start
        && !may_be_conditional(engine, address)) {
        engine->stop = STOP_BUDGET;
        shared->pc = address;
        uc_emu_stop(uc);
        return;
    }
    block_t *block = &engine->blocks[(address - ROM_START) % ROM_BYTES / 2];
    if (block->bytes != bytes) {
        *block = (block_t) { bytes, count_instructions(engine, address, bytes) };
    }
    shared->instructions += block->instructions;
    if (address == shared->gc_alloc) {
        before_allocation(engine, read_register(engine, UC_ARM_REG_R0), true);
    } else if (address == shared->gc_realloc) { // it may grow an object in place
        before_allocation(engine, read_register(engine, UC_ARM_REG_R1), false);
    }
}

static void on_exception(uc_engine *uc, uint32_t number, void *context) {
    engine_t *engine = context;
    engine->stop = number == SUPERVISOR_CALL ? STOP_CALL : STOP_FAULT;
    engine->shared.pc = read_register(engine, UC_ARM_REG_PC);
    for (int i = 0; i < 4; i++) {
        engine->shared.arguments[i] = read_register(engine, UC_ARM_REG_R0 + i);
    }
    uc_emu_stop(uc);
}

void engine_close(engine_t *engine) {
    if (engine->uc) {
        uc_close(engine->uc);
    }
    free(engine);
}

// The caller owns the three memories. Unicorn's Cortex-M4 also runs what is compiled for an M0+. NULL on failure.
engine_t *engine_open(uint8_t *rom, uint8_t *ram, uint32_t ram_bytes, uint8_t *files, uint32_t files_bytes) {
    engine_t *engine = calloc(1, sizeof(engine_t));
    if (!engine) {
        return NULL;
    }
    engine->rom = rom;
    engine->ram = ram;
    uc_hook hook;
    if (uc_open(UC_ARCH_ARM, UC_MODE_THUMB, &engine->uc)
        || uc_ctl_set_cpu_model(engine->uc, UC_CPU_ARM_CORTEX_M4)
        || uc_ctl_set_tcg_buffer_size(engine->uc, TRANSLATION_BYTES)
        || uc_ctl_exits_enable(engine->uc)
        || uc_mem_map_ptr(engine->uc, ROM_START, ROM_BYTES, UC_PROT_READ | UC_PROT_EXEC, rom)
        || uc_mem_map_ptr(engine->uc, RAM_START, ram_bytes, UC_PROT_READ | UC_PROT_WRITE, ram)
        || uc_mem_map_ptr(engine->uc, FILES_START, files_bytes, UC_PROT_READ, files)
        || uc_hook_add(engine->uc, &hook, UC_HOOK_BLOCK, on_block, engine, 1, 0)
        || uc_hook_add(engine->uc, &hook, UC_HOOK_INTR, on_exception, engine, 1, 0)) {
        engine_close(engine);
        return NULL;
    }
    return engine;
}

// Goes on from `shared.pc` for about `budget` instructions, or until a host call. `result` is that of the last call.
int engine_run(engine_t *engine, uint32_t result, uint32_t budget) {
    if (engine->stop == STOP_CALL) {
        write_register(engine, UC_ARM_REG_R0, result);
    }
    engine->stop_at = engine->shared.instructions + budget;
    engine->stop = STOP_FAULT;
    uc_emu_start(engine->uc, engine->shared.pc | 1, 0, 0, 0);
    if (engine->stop == STOP_FAULT) {
        engine->shared.pc = read_register(engine, UC_ARM_REG_PC);
    }
    return engine->stop;
}

// Sets up a call of `function`, on the stack at `stack_top`, or below the one in use if that is 0.
void engine_enter(engine_t *engine, uint32_t function, uint32_t back, uint32_t stack_top, const uint32_t arguments[3]) {
    for (int i = 0; i < 3; i++) {
        write_register(engine, UC_ARM_REG_R0 + i, arguments[i]);
    }
    write_register(engine, UC_ARM_REG_SP, stack_top ? stack_top : (read_register(engine, UC_ARM_REG_SP) - 32) & ~7u);
    write_register(engine, UC_ARM_REG_LR, back | 1);
    engine->shared.pc = function;
    engine->stop = STOP_BUDGET;
}

// What an interrupt must put back.
typedef struct {
    uc_context *registers;
    uint32_t pc;
    int stop;
} saved_t;

saved_t *engine_save(engine_t *engine) {
    saved_t *saved = malloc(sizeof(saved_t));
    if (!saved || uc_context_alloc(engine->uc, &saved->registers)) {
        free(saved);
        return NULL;
    }
    uc_context_save(engine->uc, saved->registers);
    saved->pc = engine->shared.pc;
    saved->stop = engine->stop;
    return saved;
}

void engine_restore(engine_t *engine, saved_t *saved) {
    uc_context_restore(engine->uc, saved->registers);
    engine->shared.pc = saved->pc;
    engine->stop = saved->stop;
    uc_context_free(saved->registers);
    free(saved);
}
