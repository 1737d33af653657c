/* Runs an estimator on each record of a single-phase export in CSV files, and writes its reports for campaign score.
 *
 *   campaign export spec.toml --out waves
 *   cc -O2 -o write_replies write_replies.c ../own_estimator/my_pmu.c -lm
 *   mkdir replies && ./write_replies waves replies
 *   campaign score waves replies --out results/exported.zarr --label c --latency 0.04
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { CYCLES = 4, LINE = 4096 };

int estimate(const double *x, long n, double sampling_rate, double nominal_frequency, double out[4]);

static void fail(const char *subject, const char *problem)
{
    fprintf(stderr, "%s: %s\n", subject, problem);
    exit(EXIT_FAILURE);
}

static FILE *open_csv(const char *folder, const char *name, const char *mode)
{
    char path[LINE];
    snprintf(path, sizeof path, "%s/%s.csv", folder, name);
    FILE *file = fopen(path, mode);
    if (!file)
        fail(path, "cannot open it");
    return file;
}

/* The cell after this one, or NULL. A test's name stands in quotes if it has a comma. */
static const char *next_cell(const char *cell)
{
    for (int quoted = 0; *cell; cell++) {
        if (*cell == '"')
            quoted = !quoted;
        else if (*cell == ',' && !quoted)
            return cell + 1;
    }
    return NULL;
}

static double number_under(const char *heading, const char *headings, const char *row)
{
    const size_t length = strlen(heading);
    for (; headings && row; headings = next_cell(headings), row = next_cell(row))
        if (!strncmp(headings, heading, length) && strchr(",\n", headings[length]))
            return atof(row);
    fail(heading, "index.csv has no such column");
    return NAN;
}

static double *read_samples(const char *folder, const char *name, long count)
{
    FILE *file = open_csv(folder, name, "r");
    char line[LINE];
    if (!fgets(line, LINE, file) || strcmp(line, "time,x\n"))
        fail(name, "expected the columns time and x");
    double *x = malloc(count * sizeof *x);
    if (!x)
        fail(name, "out of memory");
    for (long i = 0; i < count; i++)
        if (fscanf(file, "%*f,%lf", &x[i]) != 1)
            fail(name, "a sample is missing");
    fclose(file);
    return x;
}

static void answer(const char *waves, const char *replies, const char *headings, const char *row)
{
    char name[256];
    sscanf(row, "%255[^,]", name);
    const double sampling_rate = number_under("sampling_rate", headings, row);
    const double reporting_rate = number_under("reporting_rate", headings, row);
    const double nominal = number_under("nominal_frequency", headings, row);
    const long first_sample = number_under("first_sample", headings, row);
    const long samples = number_under("samples", headings, row);
    const long last_report = number_under("last_report", headings, row);
    const long half = lround(CYCLES * sampling_rate / nominal / 2);

    double *x = read_samples(waves, name, samples);
    FILE *reply = open_csv(replies, name, "w");
    fputs("time,magnitude,angle,frequency,rocof\n", reply);
    for (long k = number_under("first_report", headings, row); k <= last_report; k++) {
        const double time = k / reporting_rate;
        const long centre = lround(time * sampling_rate), start = centre - half - first_sample;
        if (start < 0 || start + 2 * half >= samples)
            fail(name, "a window reaches past the record; export with a longer --lead-in");
        double out[4];
        if (estimate(x + start, 2 * half + 1, sampling_rate, nominal, out))
            fail(name, "the estimator failed");

        /* Carry the angle from the centre sample to the report's time, and take off the nominal clock's. */
        const double turns = out[2] * (time - centre / sampling_rate) - nominal * time;
        const double angle = remainder(out[1] + 2 * M_PI * turns, 2 * M_PI);
        fprintf(reply, "%.17g,%.17g,%.17g,%.17g,%.17g\n", time, out[0], angle, out[2], out[3]);
    }
    if (fclose(reply))
        fail(name, "cannot write its reply");
    free(x);
}

int main(int argc, char **argv)
{
    if (argc != 3)
        fail("usage", "write_replies EXPORT REPLIES");
    FILE *index = open_csv(argv[1], "index", "r");
    char headings[LINE], row[LINE];
    if (!fgets(headings, LINE, index))
        fail("index.csv", "it is empty");
    while (fgets(row, LINE, index))
        answer(argv[1], argv[2], headings, row);
    fclose(index);
    return EXIT_SUCCESS;
}
