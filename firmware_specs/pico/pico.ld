/* Only boot.S runs from flash. The stack has the last 8 KiB of RAM to itself. */
MEMORY
{
    SECOND_STAGE (rx) : ORIGIN = 0x10000000, LENGTH = 252 /* make_uf2.py adds its checksum */
    FLASH (rx) : ORIGIN = 0x10000100, LENGTH = 2M - 256
    RAM (rwx) : ORIGIN = 0x20000000, LENGTH = 256K
    STACK (rw) : ORIGIN = 0x20040000, LENGTH = 8K
}

ENTRY(second_stage)

SECTIONS
{
    .second_stage : { KEEP(*(.second_stage)) } > SECOND_STAGE
    .flash : { KEEP(*(.flash)) . = ALIGN(256); } > FLASH

    .copied : ALIGN(256) {
        copy_start = .;
        *(.rodata* .text* .data*)
        . = ALIGN(4);
        copy_end = .;
    } > RAM AT > FLASH
    copy_source = LOADADDR(.copied);

    .bss (NOLOAD) : ALIGN(4) {
        zero_start = .;
        *(.bss* COMMON)
        . = ALIGN(4);
        zero_end = .;
    } > RAM

    stack_top = ORIGIN(STACK) + LENGTH(STACK);

    /DISCARD/ : { *(.ARM.exidx*) }
}
