#include "tool/elf.h"

#include <link.h>
#include <stdint.h>
#include <string.h>
#include <unistd.h>

enum {
    CHUNK_BYTES = 65536,
    TEXT_MOST_BYTES = 256,
};

/* The linker puts this at our own header. */
extern const ElfW(Ehdr) __ehdr_start; // NOLINT(bugprone-reserved-identifier,cert-dcl*)

static bool read_at(int fd, void *data, size_t length, uint64_t offset)
{
    return pread(fd, data, length, (off_t)offset) == (ssize_t)length;
}

enum elf_kind elf_kind(int fd)
{
    ElfW(Ehdr) header;
    if (!read_at(fd, &header, sizeof header, 0) || memcmp(header.e_ident, ELFMAG, SELFMAG) != 0)
        return ELF_NONE;
    bool is_native = header.e_ident[EI_CLASS] == __ehdr_start.e_ident[EI_CLASS] &&
                     header.e_ident[EI_DATA] == __ehdr_start.e_ident[EI_DATA] &&
                     header.e_machine == __ehdr_start.e_machine;
    return is_native ? ELF_NATIVE : ELF_FOREIGN;
}

bool elf_loader(int fd, char path[PATH_MAX])
{
    ElfW(Ehdr) header;
    ElfW(Phdr) segment;
    if (!read_at(fd, &header, sizeof header, 0))
        return false;
    for (uint64_t i = 0; i < header.e_phnum; i++) {
        if (!read_at(fd, &segment, sizeof segment, header.e_phoff + i * sizeof segment))
            return false;
        if (segment.p_type == PT_INTERP && segment.p_filesz < PATH_MAX) {
            path[segment.p_filesz] = '\0';
            return read_at(fd, path, segment.p_filesz, segment.p_offset);
        }
    }
    return false;
}

static bool range_has_text(int fd, uint64_t offset, uint64_t length, const char *text)
{
    static char chunk[CHUNK_BYTES + TEXT_MOST_BYTES];
    for (uint64_t done = 0; done < length; done += CHUNK_BYTES) {
        ssize_t got = pread(fd, chunk, sizeof chunk, (off_t)(offset + done));
        if (got <= 0)
            return false;
        if (memmem(chunk, (size_t)got, text, strlen(text)))
            return true;
    }
    return false;
}

/* Only the sections of constants are read, since a large program may lie on a slow card. */
bool elf_has_text(int fd, const char *text)
{
    ElfW(Ehdr) header;
    ElfW(Shdr) section;
    if (!read_at(fd, &header, sizeof header, 0))
        return false;
    if (header.e_shnum == 0)
        return range_has_text(fd, 0, INT64_MAX, text);
    for (uint64_t i = 0; i < header.e_shnum; i++) {
        if (!read_at(fd, &section, sizeof section, header.e_shoff + i * sizeof section))
            return false;
        if (section.sh_type == SHT_PROGBITS &&
            (section.sh_flags & (SHF_ALLOC | SHF_WRITE | SHF_EXECINSTR)) == SHF_ALLOC &&
            range_has_text(fd, section.sh_offset, section.sh_size, text))
            return true;
    }
    return false;
}
