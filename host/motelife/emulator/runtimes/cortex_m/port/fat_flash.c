// The stm32 port's files: FAT on BOARD_FLASH_BYTES of flash. One page is cached, and erased when it is written back.
#include <string.h>

#include "extmod/vfs.h"
#include "extmod/vfs_fat.h"
#include "py/mperrno.h"
#include "py/mphal.h"
#include "py/runtime.h"

#define SECTOR_BYTES (512)
#define PAGE_BYTES (2048)
#define SECTORS (BOARD_FLASH_BYTES / SECTOR_BYTES)

static uint8_t cache[PAGE_BYTES] __attribute__((aligned(4)));
static uint8_t *cached_page; // NULL unless the cache differs from the flash

static void write_back(void) {
    if (cached_page) {
        host_call(CALL_FLASH_ERASE, cached_page - files_start, PAGE_BYTES, 0);
        host_call(CALL_FLASH_PROGRAM, cached_page - files_start, PAGE_BYTES, (uint32_t)cache);
        cached_page = NULL;
    }
}

static uint8_t *page_of(uint32_t sector) {
    if (sector >= SECTORS) {
        mp_raise_OSError(MP_EIO);
    }
    return files_start + sector * SECTOR_BYTES / PAGE_BYTES * PAGE_BYTES;
}

static mp_obj_t readblocks(mp_obj_t self, mp_obj_t first, mp_obj_t into_in) {
    mp_buffer_info_t into;
    mp_get_buffer_raise(into_in, &into, MP_BUFFER_WRITE);
    for (uint32_t at = 0, sector = mp_obj_get_int(first); at < into.len; at += SECTOR_BYTES, sector++) {
        uint8_t *page = page_of(sector) == cached_page ? cache : page_of(sector);
        memcpy((uint8_t *)into.buf + at, page + sector * SECTOR_BYTES % PAGE_BYTES, SECTOR_BYTES);
    }
    return mp_const_none;
}
static MP_DEFINE_CONST_FUN_OBJ_3(readblocks_obj, readblocks);

static mp_obj_t writeblocks(mp_obj_t self, mp_obj_t first, mp_obj_t data_in) {
    mp_buffer_info_t data;
    mp_get_buffer_raise(data_in, &data, MP_BUFFER_READ);
    for (uint32_t at = 0, sector = mp_obj_get_int(first); at < data.len; at += SECTOR_BYTES, sector++) {
        if (page_of(sector) != cached_page) {
            write_back();
            cached_page = page_of(sector);
            memcpy(cache, cached_page, PAGE_BYTES);
        }
        memcpy(cache + sector * SECTOR_BYTES % PAGE_BYTES, (uint8_t *)data.buf + at, SECTOR_BYTES);
    }
    return mp_const_none;
}
static MP_DEFINE_CONST_FUN_OBJ_3(writeblocks_obj, writeblocks);

static mp_obj_t ioctl(mp_obj_t self, mp_obj_t request, mp_obj_t argument) {
    switch (mp_obj_get_int(request)) {
        case MP_BLOCKDEV_IOCTL_SYNC:
            write_back();
            break;
        case MP_BLOCKDEV_IOCTL_BLOCK_COUNT:
            return MP_OBJ_NEW_SMALL_INT(SECTORS);
        case MP_BLOCKDEV_IOCTL_BLOCK_SIZE:
            return MP_OBJ_NEW_SMALL_INT(SECTOR_BYTES);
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
static mp_obj_t make_new(const mp_obj_type_t *type, size_t positional, size_t named, const mp_obj_t *arguments);
static MP_DEFINE_CONST_OBJ_TYPE(
    flash_type, MP_QSTR_Flash, MP_TYPE_FLAG_NONE, make_new, make_new, locals_dict, &flash_locals
    );
static const mp_obj_base_t flash = { &flash_type };

// Only `Flash(start=0)`, which leaves out the partition table that the port makes up.
static mp_obj_t make_new(const mp_obj_type_t *type, size_t positional, size_t named, const mp_obj_t *arguments) {
    if (positional || named != 1 || arguments[0] != MP_OBJ_NEW_QSTR(MP_QSTR_start) || mp_obj_get_int(arguments[1])) {
        mp_raise_NotImplementedError(NULL);
    }
    return MP_OBJ_FROM_PTR(&flash);
}

DWORD get_fattime(void) {
    return (2015 - 1980) << 25 | 1 << 21 | 1 << 16; // where the port's calendar starts
}

void mount_files(bool format) {
    mp_obj_t device = MP_OBJ_FROM_PTR(&flash);
    if (format && files_start[0] == 0xFF) { // else the host has laid out a volume
        mp_call_function_1(mp_load_attr(MP_OBJ_FROM_PTR(&mp_fat_vfs_type), MP_QSTR_mkfs), device);
    }
    if (mp_vfs_mount_and_chdir_protected(device, MP_OBJ_NEW_QSTR(MP_QSTR__slash_flash))) {
        mp_printf(&mp_plat_print, "MPY: can't mount flash\n");
        host_call(CALL_PANIC, 0, 0, 0);
    }
    mp_obj_list_append(mp_sys_path, MP_OBJ_NEW_QSTR(MP_QSTR__slash_flash));
    mp_obj_list_append(mp_sys_path, MP_OBJ_NEW_QSTR(MP_QSTR__slash_flash_slash_lib));
}
