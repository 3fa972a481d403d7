#include "journal/media/media.h"

enum {
    WINDOW_FIRST_BYTES = 16 << 10,
    WINDOW_MOST_BYTES = 64 << 10
};

int ow_log_peek(struct ow_log_cursor *cursor, uint32_t position, uint32_t length,
                const uint8_t **bytes)
{
    struct ow_buffer *window = &cursor->window;
    if (position < cursor->window_position ||
        position + length > cursor->window_position + window->length) {
        /* Begins small, since most logs are short; reaches back over the unit, since the search for
         * a record looks at the end of a unit before it looks inside. */
        uint32_t size = (uint32_t)OW_MIN(OW_MAX(2 * window->length, (size_t)WINDOW_FIRST_BYTES),
                                         (size_t)WINDOW_MOST_BYTES);
        uint32_t start = position - OW_MIN(position, ow_log_unit(cursor->super));
        size = OW_MIN(position - start + OW_MAX(size, length), cursor->end - start);
        uint32_t skipped = start - cursor->window_position;
        uint32_t kept = skipped < window->length ? (uint32_t)window->length - skipped : 0;
        if (kept > 0)
            memmove(window->data, window->data + skipped, kept);
        window->length = 0;
        OW_TRY(ow_buffer_reserve(window, size));
        OW_TRY(ow_log_read(cursor->store, cursor->super, start + kept, window->data + kept,
                           size - kept));
        cursor->window_position = start;
        window->length = size;
    }
    *bytes = window->data + (position - cursor->window_position);
    return OW_OK;
}

static int try_position(struct ow_log_cursor *cursor, uint32_t position)
{
    uint64_t salt = cursor->super->salt;
    const uint8_t *bytes;
    struct ow_record_header header;
    if (position + OW_RECORD_HEADER_BYTES > cursor->end)
        return OW_MISSING;
    OW_TRY(ow_log_peek(cursor, position, OW_RECORD_HEADER_BYTES, &bytes));
    if (!ow_record_header_decode(bytes, salt, &header) ||
        header.number != cursor->header.number + 1 || header.link != cursor->header.check ||
        header.length > cursor->end - position)
        return OW_MISSING;
    OW_TRY(ow_log_peek(cursor, position, header.length, &bytes));
    if (!ow_record_is_intact(bytes, &header, salt))
        return OW_MISSING;
    cursor->header = header;
    cursor->position = position;
    cursor->bytes = bytes;
    return OW_OK;
}

int ow_log_next(struct ow_log_cursor *cursor)
{
    uint32_t packed = cursor->position + cursor->header.length;
    uint32_t aligned = ow_align_up(packed, ow_log_unit(cursor->super));
    /* A writer that follows a recovery starts on a unit, so of two candidates that is the later. */
    int rc = try_position(cursor, aligned);
    return rc == OW_MISSING && packed != aligned ? try_position(cursor, packed) : rc;
}
