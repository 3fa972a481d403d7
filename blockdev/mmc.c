#include "blockdev/mmc.h"

#include <inttypes.h>
#include <linux/ioctl.h>
#include <linux/major.h>
#include <linux/mmc/ioctl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>

enum {
    CMD_SWITCH = 6,
    CMD_SEND_EXT_CSD = 8,
    CMD_STOP = 12,
    CMD_SEND_STATUS = 13,
    CMD_READ_BLOCKS = 18,
    CMD_SET_BLOCK_COUNT = 23,
    CMD_WRITE_BLOCKS = 25,
};

/* The kernel's command flags, which it does not export. */
enum {
    RESPONSE_R1 = 0x15,
    RESPONSE_BUSY = 0x08,
    WITH_DATA = 0x20
};

enum {
    EXT_CSD_CACHE_CTRL = 33,
    EXT_CSD_WR_REL_PARAM = 166,
    EXT_CSD_WR_REL_SET = 167,
    EXT_CSD_REV = 192,
    EXT_CSD_SEC_COUNT = 212,
    EXT_CSD_REL_WR_SEC_C = 222,
    EXT_CSD_CACHE_SIZE = 249,
    EXT_CSD_PRE_EOL_INFO = 267,
    EXT_CSD_LIFE_TIME = 268,
    REVISION_WITH_WEAR = 7,
};

enum {
    STATE_TRANSFER = 4,
    STATE_SENDING = 5,
    STATE_RECEIVING = 6,
    READY_FOR_DATA = 1 << 8
};

enum {
    BATCH_COMMANDS = 129,
    BUSY_TIMEOUT_MS = 30000
};

#define RELIABLE_WRITE UINT32_C(0x80000000)
#define SWITCH_FLUSH_CACHE UINT32_C(0x03200101)

static const struct {
    int bit;
    const char *name;
} status_errors[] = {
    {31, "ADDRESS_OUT_OF_RANGE"},
    {30, "ADDRESS_MISALIGN"},
    {29, "BLOCK_LEN_ERROR"},
    {26, "WP_VIOLATION"},
    {25, "DEVICE_IS_LOCKED"},
    {23, "COM_CRC_ERROR"},
    {22, "ILLEGAL_COMMAND"},
    {21, "DEVICE_ECC_FAILED"},
    {20, "CC_ERROR"},
    {19, "ERROR"},
    {7, "SWITCH_ERROR"},
};

static struct mmc_ioc_cmd command(uint32_t opcode, uint32_t argument)
{
    return (struct mmc_ioc_cmd){.opcode = opcode, .arg = argument, .flags = RESPONSE_R1};
}

static struct mmc_ioc_cmd busy_command(uint32_t opcode, uint32_t argument)
{
    struct mmc_ioc_cmd result = command(opcode, argument);
    result.flags |= RESPONSE_BUSY;
    result.cmd_timeout_ms = BUSY_TIMEOUT_MS;
    return result;
}

static struct mmc_ioc_cmd data_command(uint32_t opcode, uint32_t argument, const void *data,
                                       uint32_t sectors)
{
    struct mmc_ioc_cmd result = command(opcode, argument);
    result.flags |= WITH_DATA;
    result.write_flag = opcode == CMD_WRITE_BLOCKS;
    result.blksz = OW_MMC_SECTOR;
    result.blocks = sectors;
    result.data_ptr = (uintptr_t)data;
    return result;
}

static struct mmc_ioc_cmd status_command(const struct ow_mmc_link *link)
{
    return command(CMD_SEND_STATUS, (uint32_t)link->address << 16);
}

static uint32_t state_of(const struct mmc_ioc_cmd *answered)
{
    return answered->response[0] >> 9 & 0xf;
}

static int check_status(const struct mmc_ioc_cmd *answered)
{
    for (size_t i = 0; i < sizeof status_errors / sizeof *status_errors; i++)
        if (answered->response[0] >> status_errors[i].bit & 1)
            return ow_fail(OW_IO, "the card reports %s at CMD%u (status 0x%08x)",
                           status_errors[i].name, answered->opcode, answered->response[0]);
    return OW_OK;
}

/* One ioctl, so that none of the kernel's own requests comes between the commands. */
static int send_commands(const struct ow_mmc_link *link, struct mmc_ioc_cmd *commands, size_t count)
{
    struct mmc_ioc_multi_cmd *batch = malloc(sizeof *batch + count * sizeof *commands);
    if (!batch)
        return ow_fail_memory();
    batch->num_of_cmds = count;
    memcpy(batch->cmds, commands, count * sizeof *commands);
    int cause = ioctl(link->fd, MMC_IOC_MULTI_CMD, batch) < 0 ? errno : 0;
    memcpy(commands, batch->cmds, count * sizeof *commands);
    free(batch);
    if (cause == EPERM)
        return ow_fail_errno(cause, "MMC commands need the CAP_SYS_RAWIO capability");
    if (cause != 0)
        return ow_fail_errno(cause, "an MMC command failed");
    for (size_t i = 0; i < count; i++)
        OW_TRY(check_status(&commands[i]));
    return OW_OK;
}

/* The kernel sends no stop after a failed transfer, and a card left in one serves nobody. */
static void stop_transfer(const struct ow_mmc_link *link)
{
    struct mmc_ioc_cmd status = status_command(link);
    struct mmc_ioc_cmd stop = busy_command(CMD_STOP, 0);
    if (ioctl(link->fd, MMC_IOC_CMD, &status) == 0 &&
        (state_of(&status) == STATE_SENDING || state_of(&status) == STATE_RECEIVING))
        (void)ioctl(link->fd, MMC_IOC_CMD, &stop);
}

/* Sends `count` commands and a status request, for which `commands` has room, and waits until the
 * card is idle: older kernels return while it is still programming. */
static int execute(const struct ow_mmc_link *link, struct mmc_ioc_cmd *commands, size_t count)
{
    struct mmc_ioc_cmd *status = &commands[count];
    *status = status_command(link);
    int rc = send_commands(link, commands, count + 1);
    for (int waited_ms = 0; rc == OW_OK; waited_ms++) {
        if (state_of(status) == STATE_TRANSFER && status->response[0] & READY_FOR_DATA)
            return OW_OK;
        (void)nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL);
        rc = waited_ms < BUSY_TIMEOUT_MS
                 ? send_commands(link, status, 1)
                 : ow_fail(OW_IO, "the card stays busy (status 0x%08x)", status->response[0]);
    }
    stop_transfer(link);
    return rc;
}

static uint32_t little_endian(const uint8_t *bytes)
{
    return bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

int ow_mmc_identify(const struct ow_mmc_link *link, struct ow_mmc_card *card)
{
    uint8_t ext_csd[OW_MMC_SECTOR] = {0};
    struct mmc_ioc_cmd commands[2] = {data_command(CMD_SEND_EXT_CSD, 0, ext_csd, 1)};
    OW_TRY(execute(link, commands, 1));
    *card = (struct ow_mmc_card){
        .sector_count = little_endian(&ext_csd[EXT_CSD_SEC_COUNT]),
        .reliable_sectors = ext_csd[EXT_CSD_REL_WR_SEC_C],
        .enhanced_reliable = ext_csd[EXT_CSD_WR_REL_PARAM] & 4,
        .writes_protected = ext_csd[EXT_CSD_WR_REL_SET] & 1,
        .cache_on = ext_csd[EXT_CSD_CACHE_CTRL] & 1 && little_endian(&ext_csd[EXT_CSD_CACHE_SIZE]),
    };
    if (ext_csd[EXT_CSD_REV] >= REVISION_WITH_WEAR) {
        card->life_time[0] = ext_csd[EXT_CSD_LIFE_TIME];
        card->life_time[1] = ext_csd[EXT_CSD_LIFE_TIME + 1];
        card->pre_eol = ext_csd[EXT_CSD_PRE_EOL_INFO];
    }
    return OW_OK;
}

/* A legacy card's reliable write is one sector, or one aligned run of its own length. */
static uint32_t reliable_run(const struct ow_mmc_link *link, const struct ow_mmc_card *card,
                             uint32_t sector, size_t left)
{
    uint32_t most = left < link->transfer_sectors ? (uint32_t)left : link->transfer_sectors;
    uint32_t run = card->reliable_sectors;
    if (card->enhanced_reliable)
        return most;
    return run > 0 && run <= most && sector % run == 0 ? run : 1;
}

int ow_mmc_write_reliably(const struct ow_mmc_link *link, const struct ow_mmc_card *card,
                          const void *data, uint32_t sector, size_t count)
{
    for (size_t done = 0; done < count;) {
        struct mmc_ioc_cmd commands[BATCH_COMMANDS];
        size_t used = 0;
        /* The kernel copies a whole batch into memory of its own, so batches stay small. */
        size_t limit = done + MMC_IOC_MAX_BYTES / OW_MMC_SECTOR;
        while (done < count && done < limit && used + 2 < BATCH_COMMANDS) {
            uint32_t at = sector + (uint32_t)done;
            uint32_t run = reliable_run(link, card, at, count - done);
            commands[used++] = command(CMD_SET_BLOCK_COUNT, RELIABLE_WRITE | run);
            commands[used++] =
                data_command(CMD_WRITE_BLOCKS, at, (const char *)data + done * OW_MMC_SECTOR, run);
            done += run;
        }
        OW_TRY(execute(link, commands, used));
    }
    return OW_OK;
}

int ow_mmc_read(const struct ow_mmc_link *link, void *data, uint32_t sector, uint32_t count)
{
    struct mmc_ioc_cmd commands[3] = {command(CMD_SET_BLOCK_COUNT, count),
                                      data_command(CMD_READ_BLOCKS, sector, data, count)};
    return execute(link, commands, 2);
}

int ow_mmc_flush(const struct ow_mmc_link *link)
{
    struct mmc_ioc_cmd commands[2] = {busy_command(CMD_SWITCH, SWITCH_FLUSH_CACHE)};
    return execute(link, commands, 1);
}
