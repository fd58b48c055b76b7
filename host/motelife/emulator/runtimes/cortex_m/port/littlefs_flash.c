// The rp2 port's files: littlefs on 1,408 kB of NOR flash.
#include <string.h>

#include "extmod/vfs.h"
#include "extmod/vfs_lfs.h"
#include "py/mphal.h"
#include "py/runtime.h"

#define BLOCK_BYTES (4096)
#define BLOCKS (352)
#define PROGRAM_BYTES (256)

// littlefs always gives a block, a buffer and an offset.
static uint32_t offset_of(const mp_obj_t *args) {
    return mp_obj_get_int(args[1]) * BLOCK_BYTES + mp_obj_get_int(args[3]);
}

static mp_obj_t readblocks(size_t count, const mp_obj_t *args) {
    mp_buffer_info_t into;
    mp_get_buffer_raise(args[2], &into, MP_BUFFER_WRITE);
    memcpy(into.buf, files_start + offset_of(args), into.len);
    return mp_const_none;
}
static MP_DEFINE_CONST_FUN_OBJ_VAR_BETWEEN(readblocks_obj, 4, 4, readblocks);

static mp_obj_t writeblocks(size_t count, const mp_obj_t *args) {
    mp_buffer_info_t data;
    mp_get_buffer_raise(args[2], &data, MP_BUFFER_READ);
    host_call(CALL_FLASH_PROGRAM, offset_of(args), data.len, (uint32_t)data.buf);
    return mp_const_none;
}
static MP_DEFINE_CONST_FUN_OBJ_VAR_BETWEEN(writeblocks_obj, 4, 4, writeblocks);

static mp_obj_t ioctl(mp_obj_t self, mp_obj_t request, mp_obj_t block) {
    switch (mp_obj_get_int(request)) {
        case MP_BLOCKDEV_IOCTL_BLOCK_ERASE:
            host_call(CALL_FLASH_ERASE, mp_obj_get_int(block) * BLOCK_BYTES, BLOCK_BYTES, 0);
            break;
        case MP_BLOCKDEV_IOCTL_BLOCK_COUNT:
            return MP_OBJ_NEW_SMALL_INT(BLOCKS);
        case MP_BLOCKDEV_IOCTL_BLOCK_SIZE:
            return MP_OBJ_NEW_SMALL_INT(BLOCK_BYTES);
    }
    return MP_OBJ_NEW_SMALL_INT(0);
}
static MP_DEFINE_CONST_FUN_OBJ_3(ioctl_obj, ioctl);

static const mp_rom_map_elem_t flash_table[] = {
    { MP_ROM_QSTR(MP_QSTR_readblocks), MP_ROM_PTR(&readblocks_obj) },
    { MP_ROM_QSTR(MP_QSTR_writeblocks), MP_ROM_PTR(&writeblocks_obj) },
    { MP_ROM_QSTR(MP_QSTR_ioctl), MP_ROM_PTR(&ioctl_obj) },
};
static MP_DEFINE_CONST_DICT(flash_locals, flash_table);
static MP_DEFINE_CONST_OBJ_TYPE(flash_type, MP_QSTR_Flash, MP_TYPE_FLAG_NONE, locals_dict, &flash_locals);
static const mp_obj_base_t flash = { &flash_type };

uint64_t mp_hal_time_ns(void) {
    return 1609459200ull * 1000000000; // for files' dates: 2021, where the port's calendar starts
}

void mount_files(bool format) {
    mp_obj_t littlefs = MP_OBJ_FROM_PTR(&mp_type_vfs_lfs2);
    mp_obj_t device[] = {
        MP_OBJ_FROM_PTR(&flash), MP_OBJ_NEW_QSTR(MP_QSTR_progsize), MP_OBJ_NEW_SMALL_INT(PROGRAM_BYTES)
    };
    if (format) {
        mp_call_function_n_kw(mp_load_attr(littlefs, MP_QSTR_mkfs), 1, 1, device);
    }
    mp_obj_t mount[] = { mp_call_function_n_kw(littlefs, 1, 1, device), MP_OBJ_NEW_QSTR(MP_QSTR__slash_) };
    mp_vfs_mount(2, mount, (mp_map_t *)&mp_const_empty_map);
    mp_obj_list_append(mp_sys_path, MP_OBJ_NEW_QSTR(MP_QSTR__slash_lib));
}
