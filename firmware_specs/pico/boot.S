/* From the boot ROM to main. */
    .syntax unified
    .thumb

    .equ SSI_BASE, 0x18000000
    .equ SSI_CTRLR0, 0x00
    .equ SSI_CTRLR1, 0x04
    .equ SSI_SSIENR, 0x08
    .equ SSI_BAUDR, 0x14
    .equ SSI_SPI_CTRLR0, 0xf4
    .equ CTRLR0_DFS_32_BITS, 31 << 16
    .equ CTRLR0_TMOD_EEPROM_READ, 3 << 8
    .equ SPI_CTRLR0_XIP_CMD_READ, 0x03 << 24
    .equ SPI_CTRLR0_INST_L_8_BITS, 2 << 8
    .equ SPI_CTRLR0_ADDR_L_24_BITS, 6 << 2
    .equ FLASH_CLOCK_DIVIDER, 4

/* The second stage. The ROM copies it to the top of RAM, checks its CRC and runs it there, so it must work at
 * any address. It maps the flash into memory with the plain read command, which every flash chip knows. */
    .section .second_stage, "ax"
    .global second_stage
    .thumb_func
second_stage:
    ldr r0, =SSI_BASE
    movs r1, #0
    str r1, [r0, #SSI_SSIENR]   /* the others take writes only while it is disabled */
    str r1, [r0, #SSI_CTRLR1]   /* one word for each read */
    movs r1, #FLASH_CLOCK_DIVIDER
    str r1, [r0, #SSI_BAUDR]
    ldr r1, =CTRLR0_DFS_32_BITS | CTRLR0_TMOD_EEPROM_READ
    str r1, [r0, #SSI_CTRLR0]
    ldr r1, =SPI_CTRLR0_XIP_CMD_READ | SPI_CTRLR0_INST_L_8_BITS | SPI_CTRLR0_ADDR_L_24_BITS
    movs r2, #SSI_SPI_CTRLR0
    str r1, [r0, r2]
    movs r1, #1
    str r1, [r0, #SSI_SSIENR]

    ldr r0, =flash_vectors
    ldm r0, {r0, r1}
    mov sp, r0
    bx r1
    .ltorg

/* The start of a vector table, where debuggers and other tools expect one. main installs the whole table. */
    .section .flash, "ax"
flash_vectors:
    .word stack_top
    .word reset

    .thumb_func
reset:
    ldr r0, =copy_source
    ldr r1, =copy_start
    ldr r2, =copy_end
1:  ldm r0!, {r3}
    stm r1!, {r3}
    cmp r1, r2
    blo 1b

    movs r3, #0
    ldr r1, =zero_start
    ldr r2, =zero_end
2:  stm r1!, {r3}
    cmp r1, r2
    blo 2b

    ldr r0, =main
    bx r0
    .ltorg
