#define CO_RUN co_run_portable
#include "interpreter.h"
