/* engine/engine.c maps these regions. The heap follows RAM, and its size is given at each reset.
   RAM lies where a Cortex-M never executes, since Unicorn checks every store to any other page for changed code. */
MEMORY
{
    ROM (rx) : ORIGIN = 0x08000000, LENGTH = 512K
    RAM (rw) : ORIGIN = 0xA0000000, LENGTH = 128K
}

ENTRY(reset)

SECTIONS
{
    .text : {
        /* Code that no board has. Its instructions are not counted, and costs.py stands in for the ports' own. */
        KEEP(*proxy.o(.text*))
        . = ALIGN(4);
        counted_start = .;
        *(.text*)
        KEEP(*(.rodata.heap_layout))
        *(.rodata*)
        . = ALIGN(4);
    } > ROM
    .ARM.exidx : { *(.ARM.exidx*) } > ROM
    .stack (NOLOAD) : { . += 32K; stack_top = .; } > RAM
    .data : { data_start = .; *(.data*) . = ALIGN(4); data_end = .; } > RAM AT > ROM
    data_in_rom = LOADADDR(.data);
    .bss (NOLOAD) : { bss_start = .; *(.bss*) *(COMMON) . = ALIGN(4); bss_end = .; } > RAM
    /* What the host hands to the guest: bytes, text and tuples. */
    .mailbox (NOLOAD) : { mailbox_start = .; . += 64K; mailbox_end = .; } > RAM
    heap_start = ORIGIN(RAM) + LENGTH(RAM);
    files_start = 0x30000000;
}
