/* The sections tell apart what the runner, the user's code and the libraries take. compiler.py names the objects, and
 * defines the campaign_flash and campaign_ram symbols. The emulator loads each section where it runs. */
SECTIONS
{
    . = campaign_flash_start;
    .runner : { *runner-*.o(.text .text.* .rodata .rodata.*) KEEP(*(.campaign_measured)) }
    .user : { *user-*.o(.text .text.* .rodata .rodata.*) }
    .double : { *libgcc.a:*df*.o(.text .text.*) *libgcc.a:*dc3.o(.text .text.*) }
    .library : { *(.text .text.* .rodata .rodata.* .glue_7 .glue_7t .eh_frame) }
    .ARM.extab : { *(.ARM.extab* .gcc_except_table*) }
    .ARM.exidx : { __exidx_start = .; *(.ARM.exidx*) __exidx_end = .; }
    .init_array : ALIGN(4) {
        __init_array_start = .;
        KEEP(*(.preinit_array)) KEEP(*(SORT_BY_INIT_PRIORITY(.init_array.*))) KEEP(*(.init_array))
        __init_array_end = .;
    }

    . = campaign_ram_start;
    .runner_data : { *runner-*.o(.data .data.* .bss .bss.*) }
    .user_data : { *user-*.o(.data .data.*) }
    .library_data : { *(.data .data.*) }
    .user_bss : { *user-*.o(.bss .bss.* COMMON) }
    .library_bss : { *(.bss .bss.* COMMON) }
    /* Sections that a board's own script would place, such as .ccmram, follow here. */
}
