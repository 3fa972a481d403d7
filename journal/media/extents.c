/* A log as a run of bytes over its extents. */
#include "journal/media/media.h"

uint32_t ow_log_locate(const struct ow_super *super, uint32_t position, uint64_t *offset)
{
    for (uint32_t i = 0; i < OW_EXTENTS_MAX; i++) {
        uint32_t bytes = OW_LOAD(super->log.at[i].blocks) * super->block_bytes;
        if (position < bytes) {
            *offset = (uint64_t)OW_LOAD(super->log.at[i].start) * super->block_bytes + position;
            return bytes - position;
        }
        position -= bytes;
    }
    *offset = 0;
    return 0;
}

int ow_log_read_stored(struct ow_store *store, const struct ow_super *super, uint32_t position,
                       uint8_t *out, uint32_t length)
{
    struct ow_dev *dev = ow_log_device(store, super);
    while (length > 0) {
        uint64_t offset;
        uint32_t piece = ow_log_locate(super, position, &offset);
        if (piece == 0 || !dev)
            return ow_fail(OW_CORRUPT, "log position %u does not exist", position);
        piece = OW_MIN(piece, length);
        OW_TRY(dev->ops->read(dev, out, piece, offset));
        out += piece;
        position += piece;
        length -= piece;
    }
    return OW_OK;
}

int ow_log_write(struct ow_store *store, const struct ow_super *super, uint32_t position,
                 const uint8_t *data, uint32_t length)
{
    while (length > 0) {
        struct ow_dev_span span = {.data = data};
        uint32_t piece = ow_log_locate(super, position, &span.offset);
        if (piece == 0)
            return ow_fail(OW_FULL, "the log is full");
        piece = OW_MIN(piece, length);
        span.length = piece;
        OW_TRY(ow_io_write(store, ow_log_device(store, super), &span, 1));
        data += piece;
        position += piece;
        length -= piece;
    }
    return OW_OK;
}
