/* Solves problems read from standard input with the kernel named in argv[1], for builds that Python
 * cannot load. Each is a line of settings and then raw arrays; each answer is x and x_avg, raw. */
#include <inttypes.h>
#include <string.h>

#include "check.h"
#include "data/data.h"

/* Exactly as long as needed, so that AddressSanitizer sees any overrun. */
static void *read_array(int64_t bytes)
{
    void *array = malloc((size_t)max_i64(bytes, 1));
    CHECK(array && fread(array, 1, (size_t)bytes, stdin) == (size_t)bytes);
    return array;
}

static double number(char **line) { return strtod(*line, line); }

static void replay(char *line, const char *kernel)
{
    pyhog_data data = {.size = sizeof data};
    data.rows = (int64_t)number(&line);
    data.columns = (int64_t)number(&line);
    data.stored = (int64_t)number(&line);
    data.value_type = number(&line) == 4 ? PYHOG_FLOAT32 : PYHOG_FLOAT64;
    int64_t index_size = (int64_t)number(&line);
    data.index_type = index_size == 8 ? PYHOG_INT64 : PYHOG_INT32;

    pyhog_options options = default_options();
    options.kernel = kernel;
    options.loss = (pyhog_loss)number(&line);
    options.mode = (pyhog_mode)number(&line);
    options.schedule = (pyhog_schedule)number(&line);
    options.alpha = number(&line);
    options.l2 = number(&line);
    options.burn_in = number(&line);
    options.batch_size = (int64_t)number(&line);
    options.epochs = (int32_t)number(&line);

    void *targets = read_array(data.rows * 8);
    void *values = read_array(data.stored * value_bytes(is_single(&data)));
    void *offsets = index_size ? read_array((data.rows + 1) * index_size) : NULL;
    void *indices = index_size ? read_array(data.stored * index_size) : NULL;
    data.targets = targets;
    data.values = values;
    data.offsets = offsets;
    data.indices = indices;

    pyhog_result *result = NULL;
    CHECK(pyhog_solve(&data, &options, &result, NULL) == PYHOG_OK);
    CHECK(strcmp(result->kernel, kernel) == 0);
    CHECK(fwrite(result->x, 8, (size_t)data.columns, stdout) > 0);
    CHECK(fwrite(result->x_avg, 8, (size_t)data.columns, stdout) > 0);
    pyhog_free_result(result);
    free(targets);
    free(values);
    free(offsets);
    free(indices);
}

int main(int argc, char **argv)
{
    CHECK(argc == 2);
    char line[512];
    while (fgets(line, sizeof line, stdin))
        replay(line, argv[1]);
    return 0;
}
