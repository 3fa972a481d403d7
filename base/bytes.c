#include "base/bytes.h"

#include "base/error.h"

#include <stdlib.h>

int ow_buffer_reserve(struct ow_buffer *buffer, size_t extra)
{
    size_t needed = buffer->length + extra;
    if (needed <= buffer->capacity)
        return OW_OK;
    size_t capacity = OW_MAX(needed, buffer->capacity + buffer->capacity / 2);
    uint8_t *data = realloc(buffer->data, capacity);
    if (!data)
        return ow_fail_memory();
    buffer->data = data;
    buffer->capacity = capacity;
    return OW_OK;
}

void ow_buffer_free(struct ow_buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct ow_buffer){0};
}
