#include "journal/tuning.h"

struct ow_tuning ow_tuning;
