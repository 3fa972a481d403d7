#include "test/blockdev/card.h"

#include "blockdev/mmc.h"
#include "test/check.h"

#include <fcntl.h>
#include <linux/major.h>
#include <linux/mmc/ioctl.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum {
    SECTOR = 512,
    ADDRESS = 2
};
enum {
    IDLE = 4 << 9 | 1 << 8,
    RECEIVING = 6 << 9,
    PROGRAMMING = 7 << 9
};

struct card card;

/* The image holds what the card has been sent, and `medium` the part of it that is in the flash. */
static const char *image;
static uint8_t *medium;
static size_t medium_bytes;

static void move(bool to_image, void *data, size_t length, uint64_t offset)
{
    int fd = open(image, O_RDWR | O_CLOEXEC);
    CHECK_EQ(to_image ? pwrite(fd, data, length, (off_t)offset)
                      : pread(fd, data, length, (off_t)offset),
             length);
    close(fd);
}

void card_insert(const char *image_path, uint8_t reliable_sectors)
{
    image = image_path;
    int fd = open(image, O_RDONLY | O_CLOEXEC);
    CHECK(fd >= 0);
    medium_bytes = (size_t)lseek(fd, 0, SEEK_END);
    close(fd);
    free(medium);
    medium = malloc(medium_bytes);
    CHECK(medium);
    move(false, medium, medium_bytes, 0);
    card = (struct card){
        .ext_csd = {[33] = 1, [192] = 8, [215] = 1, [250] = 2, [267] = 2, [268] = 3, [269] = 11}};
    card.ext_csd[166] = reliable_sectors ? 1 : 5;
    card.ext_csd[222] = reliable_sectors ? reliable_sectors : 1;
}

bool card_keeps(const void *data, uint32_t length, uint64_t offset)
{
    return memcmp(medium + offset, data, length) == 0;
}

void card_save_flash(const char *path)
{
    FILE *file = fopen(path, "wbe");
    CHECK(file && fwrite(medium, medium_bytes, 1, file) == 1 && fclose(file) == 0);
}

int __wrap_ow_mmc_locate(dev_t device, struct ow_mmc_link *link)
{
    (void)device;
    *link = (struct ow_mmc_link){fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 3),
                                 CARD_START_SECTOR,
                                 CARD_TRANSFER_SECTORS,
                                 ADDRESS,
                                 !card.host_lacks_cmd23,
                                 !card.write_through,
                                 card.flush_needs_write};
    return OW_OK;
}

static void *data_of(const struct mmc_ioc_cmd *command)
{
    return (void *)(uintptr_t)command->data_ptr;
}

static void transfer(const struct mmc_ioc_cmd *command, const struct mmc_ioc_cmd *before, bool drop)
{
    uint32_t count = command->blocks;
    CHECK(before && before->opcode == 23 && (before->arg & 0xffff) == count);
    CHECK(count > 0 && count <= CARD_TRANSFER_SECTORS && command->blksz == SECTOR);
    CHECK_GE(command->arg, CARD_START_SECTOR);
    uint64_t offset = (uint64_t)(command->arg - CARD_START_SECTOR) * SECTOR;
    size_t length = (size_t)count * SECTOR;
    CHECK_LE(offset + length, medium_bytes);
    CHECK_EQ(command->write_flag, command->opcode == 25);
    CHECK_EQ(before->arg >> 16, command->opcode == 25 ? 0x8000 : 0);
    if (!drop)
        move(command->opcode == 25, data_of(command), length, offset);
    if (command->opcode != 25)
        return;

    uint32_t run = card.ext_csd[222];
    CHECK(card.ext_csd[166] & 4 || count == 1 || (count == run && command->arg % run == 0));
    if (!drop)
        memcpy(medium + offset, data_of(command), length);
    card.reliable_writes++;
    card.longest_write = (int)count > card.longest_write ? (int)count : card.longest_write;
    card.busy = card.busy_polls;
}

static int obey(struct mmc_ioc_cmd *command, const struct mmc_ioc_cmd *before)
{
    bool faulty = command->opcode == card.faulty_opcode;
    if (faulty)
        card.faulty_opcode = 0;
    CHECK(command->opcode == 13 || (command->opcode == 12) == card.receiving);
    if (faulty && card.fault_errno) {
        card.receiving = command->opcode == 25;
        errno = card.fault_errno;
        return -1;
    }
    command->response[0] = IDLE;
    if (command->opcode == 6) {
        CHECK(command->arg == 0x03200101 && command->flags & 8 && card.ext_csd[33]);
        card.flushes++;
        card.switches++;
        if (!faulty)
            move(false, medium, medium_bytes, 0);
    } else if (command->opcode == 8) {
        memcpy(data_of(command), card.ext_csd, sizeof card.ext_csd);
    } else if (command->opcode == 12) {
        card.stops++;
        card.receiving = false;
    } else if (command->opcode == 13) {
        CHECK_EQ(command->arg, ADDRESS << 16);
        command->response[0] = card.receiving ? RECEIVING : card.busy ? PROGRAMMING : IDLE;
        card.busy -= card.busy > 0;
    } else if (command->opcode == 18 || command->opcode == 25) {
        transfer(command, before, faulty && card.fault_drops_data);
    } else {
        CHECK_EQ(command->opcode, 23);
    }
    command->response[0] |= faulty ? card.fault_status : 0;
    return 0;
}

static int after_kernel_flush(int result)
{
    if (result == 0 && card.ext_csd[33] && !card.write_through) {
        card.flushes++;
        move(false, medium, medium_bytes, 0);
    }
    return result;
}

int __real_fdatasync(int fd);
int __real_msync(void *start, size_t length, int flags);

int __wrap_fdatasync(int fd)
{
    return after_kernel_flush(__real_fdatasync(fd));
}

int __wrap_msync(void *start, size_t length, int flags)
{
    return after_kernel_flush(__real_msync(start, length, flags));
}

int __real_ioctl(int fd, unsigned long request, void *argument);

int __wrap_ioctl(int fd, unsigned long request, void *argument)
{
    if (request == MMC_IOC_CMD)
        return obey(argument, NULL);
    if (request != MMC_IOC_MULTI_CMD)
        return __real_ioctl(fd, request, argument);
    struct mmc_ioc_multi_cmd *batch = argument;
    CHECK_LE(batch->num_of_cmds, MMC_IOC_MAX_CMDS);
    int writes = card.reliable_writes;
    for (size_t i = 0; i < batch->num_of_cmds; i++)
        if (obey(&batch->cmds[i], i > 0 ? &batch->cmds[i - 1] : NULL) < 0)
            return -1;
    card.write_ioctls += card.reliable_writes > writes;
    return 0;
}
