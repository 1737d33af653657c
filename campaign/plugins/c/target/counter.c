/* The emulator's hooks that count what a user's code costs. They are compiled for the host, since hooks in Python are
 * fifty times slower. counter.py declares the same structures. */
#include <stdint.h>

struct tally { /* of one call of the entry function */
    int64_t instructions, in_double_library, stack;
};

struct counter {
    int (*read_register)(void *emulator, int name, void *value);
    int (*stop)(void *emulator);
    const uint16_t *flash;
    const uint32_t *measured; /* the addresses of the functions whose cost counts; a zero ends them */
    struct tally *next, *end; /* the tally of the next call, and the end of the room for them */
    uint32_t first_register, stack_register, link_register;
    uint32_t flash_start, entry, double_start, double_end;
    uint32_t return_address, entry_stack; /* of the measured function that is running; zero outside one */
    uint32_t calls;
    uint32_t unaligned_address, unaligned_at;
};

static uint32_t value_of(struct counter *c, void *emulator, uint32_t name)
{
    uint32_t value = 0;
    c->read_register(emulator, (int)name, &value);
    return value;
}

static const uint16_t *code_at(const struct counter *c, uint32_t address)
{
    return c->flash + (address - c->flash_start) / 2;
}

/* A Thumb instruction has two half-words if its first begins with 11101, 11110 or 11111. One that an IT block skips
 * counts too, since it takes a cycle. */
static int instructions_in(const uint16_t *code, uint32_t bytes)
{
    int count = 0;
    for (const uint16_t *end = code + bytes / 2; code < end; code += *code >= 0xE800 ? 2 : 1)
        count++;
    return count;
}

static int is_measured(const struct counter *c, uint32_t address)
{
    for (const uint32_t *function = c->measured; *function; function++)
        if (*function == address)
            return 1;
    return 0;
}

/* Called for each straight run of instructions. A measured function ends where it returns with its stack undone. */
void on_block(void *emulator, uint64_t address, uint32_t bytes, struct counter *c)
{
    if (address == c->return_address && value_of(c, emulator, c->stack_register) >= c->entry_stack)
        c->return_address = 0;
    if (!c->return_address) {
        if (address == c->entry && c->next < c->end) {
            c->next++;
            c->calls++;
        }
        if (!c->calls || !is_measured(c, (uint32_t)address))
            return;
        c->return_address = value_of(c, emulator, c->link_register) & ~1u;
        c->entry_stack = value_of(c, emulator, c->stack_register);
    }
    int count = instructions_in(code_at(c, (uint32_t)address), bytes);
    c->next[-1].instructions += count;
    if (address >= c->double_start && address < c->double_end)
        c->next[-1].in_double_library += count;
}

/* LDM, STM, LDRD, STRD and the floating-point unit's loads and stores need a multiple of 4 on every core, which the
 * emulator does not check. Their offsets are such multiples. Return the number of the base register, or else -1. */
static int base_to_align(const uint16_t *code)
{
    if ((code[0] & 0xF000) == 0xC000)
        return code[0] >> 8 & 7;
    int is_multiple = (code[0] & 0xFE40) == 0xE800;
    int is_dual = (code[0] & 0xFE40) == 0xE840 && code[0] & 0x0120;
    int is_floating = (code[0] & 0xFE00) == 0xEC00 && code[0] & 0x0180;
    return is_multiple || is_dual || is_floating ? code[0] & 15 : -1;
}

/* Called before each instruction. A hook on loads and stores would be simpler, but it upsets Unicorn's IT blocks. */
void on_instruction(void *emulator, uint64_t address, uint32_t bytes, struct counter *c)
{
    if (c->return_address) {
        int64_t depth = (int64_t)c->entry_stack - value_of(c, emulator, c->stack_register);
        if (depth > c->next[-1].stack)
            c->next[-1].stack = depth;
    }
    int base = base_to_align(code_at(c, (uint32_t)address));
    if (base < 0 || base > 12 || c->unaligned_at)
        return;
    uint32_t accessed = value_of(c, emulator, c->first_register + base);
    if (accessed % 4) {
        c->unaligned_address = accessed;
        c->unaligned_at = (uint32_t)address;
        c->stop(emulator);
    }
}
