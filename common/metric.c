#include "common/metric.h"

static const double bounds[METRIC_BUCKETS] = {0.0001, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025,
					      0.05,   0.1,    0.25,  0.5,    1,	    2.5,  5};
static struct metric *all;

void metric_register(struct metric *metric)
{
	struct metric **place = &all;

	while (*place && strcmp((*place)->name, metric->name) < 0)
		place = &(*place)->next;
	metric->next = *place;
	*place = metric;
}

void metric_observe(struct metric *metric, size_t which, double seconds)
{
	size_t bucket = 0;

	while (bucket < METRIC_BUCKETS && seconds > bounds[bucket])
		bucket++;
	metric->series[which].buckets[bucket]++;
	metric->series[which].value += seconds;
}

void metric_write_header(struct buf *out, enum metric_type type, const char *name, const char *help)
{
	static const char *const types[] = {"counter", "gauge", "histogram"};

	buf_printf(out, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, types[type]);
}

static void write_label(struct buf *out, char opening, const char *label, const char *text)
{
	buf_printf(out, "%c%s=\"", opening, label);
	for (; *text; text++) {
		if (strchr("\"\\\n", *text))
			buf_u8(out, '\\');
		buf_u8(out, *text == '\n' ? 'n' : (uint8_t)*text);
	}
	buf_u8(out, '"');
}

static void write_line(struct buf *out, const char *name, const char *suffix, const char *label,
		       const char *text, const char *bound, double value)
{
	buf_printf(out, "%s%s", name, suffix);
	if (label)
		write_label(out, '{', label, text);
	if (bound)
		write_label(out, label ? ',' : '{', "le", bound);
	buf_printf(out, "%s %.16g\n", label || bound ? "}" : "", value);
}

void metric_write_sample(struct buf *out, const char *name, const char *label, const char *text,
			 double value)
{
	write_line(out, name, "", label, text, NULL, value);
}

static void write_histogram(struct buf *out, const struct metric *metric, const char *text,
			    const struct metric_series *series)
{
	struct buf bound = {0};
	double count = 0;

	for (size_t i = 0; i <= METRIC_BUCKETS; i++) {
		count += (double)series->buckets[i];
		bound.len = 0;
		if (i < METRIC_BUCKETS)
			buf_printf(&bound, "%g", bounds[i]);
		write_line(out, metric->name, "_bucket", metric->label, text,
			   bound.len ? buf_text(&bound) : "+Inf", count);
	}
	write_line(out, metric->name, "_sum", metric->label, text, NULL, series->value);
	write_line(out, metric->name, "_count", metric->label, text, NULL, count);
	buf_free(&bound);
}

void metric_write_all(struct buf *out)
{
	for (const struct metric *metric = all; metric; metric = metric->next) {
		metric_write_header(out, metric->type, metric->name, metric->help);
		for (size_t i = 0; i < metric->count; i++) {
			const char *text = metric->label ? metric->values[i] : "";

			if (text && metric->type == METRIC_HISTOGRAM)
				write_histogram(out, metric, text, &metric->series[i]);
			else if (text)
				metric_write_sample(out, metric->name, metric->label, text,
						    metric->series[i].value);
		}
	}
}
