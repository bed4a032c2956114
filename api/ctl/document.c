#include "api/ctl/document.h"

#include <fnmatch.h>
#include <stdarg.h>

#include "common/file.h"
#include "common/json_text.h"
#include "common/nqn.h"
#include "common/text.h"

#define NUMBERS "version port portid cntlid asqsz treq poll_seconds"
#define FILE_MAX (64 * MIB)
/* Each costs a search for its line. */
#define DOUBTS_MAX 20

static const char *path_of(const struct invocation *invocation)
{
	return invocation->arguments[invocation->count - 1];
}

static bool is_piped(const struct invocation *invocation)
{
	return strcmp(path_of(invocation), "-") == 0;
}

const char *document_name(const struct invocation *invocation)
{
	return is_piped(invocation) ? "standard input" : path_of(invocation);
}

bool document_read(const struct invocation *invocation, struct buf *text, struct error *error)
{
	return file_read(is_piped(invocation) ? "/dev/stdin" : path_of(invocation), FILE_MAX, text,
			 error);
}

void document_warn(const char *name, size_t line, const char *format, ...)
{
	struct buf escaped = {0};
	struct error message;
	va_list args;

	va_start(args, format);
	vsnprintf(message.text, sizeof(message.text), format, args);
	va_end(args);
	error_prepend(&message, "%s: line %zu: ", name, line);
	text_escape(&escaped, message.text);
	fprintf(stderr, "cdcctl: warning: %s\n", buf_text(&escaped));
	buf_free(&escaped);
}

static bool holds_two_nqns(const char *text)
{
	return fnmatch("*nqn.[0-9][0-9][0-9][0-9]-*[ ,;|/+&\xa0]nqn.[0-9][0-9][0-9][0-9]-*", text,
		       FNM_CASEFOLD) == 0;
}

/* Eight bytes in hex with colons or hyphens between them, or after 0x. */
static bool is_wwpn(const char *text)
{
	size_t len = strspn(text, "0123456789abcdefABCDEF:-x");

	return !text[len] &&
	       (fnmatch("??[:-]??[:-]??[:-]??[:-]??[:-]??[:-]??[:-]??", text, 0) == 0 ||
		(len == 18 && strncmp(text, "0x", 2) == 0));
}

enum nqn_doubt document_doubt_nqn(const char *text, struct error *why)
{
	const char *odd = text;
	char name[CHARACTER_NAME_SIZE];
	struct ip ip;

	while ((uint8_t)*odd > ' ' && (uint8_t)*odd < 0x7f && !strchr("<>*`\"',;|()", *odd))
		odd++;
	if (holds_two_nqns(text)) {
		error_format(why, "holds more than one NQN; each is a member of its own");
		return NQN_MISTAKEN;
	}
	if (is_wwpn(text)) {
		error_format(why, "'%s' is a Fibre Channel WWPN; NVMe zoning goes by NQN", text);
		return NQN_MISTAKEN;
	}
	if (ip_parse(&ip, text)) {
		error_format(why, "'%s' is an address, but is taken as a name", text);
		return NQN_ODD;
	}
	if (fnmatch("*[ni]qn[.:]*", text, FNM_CASEFOLD) != 0)
		return NQN_PLAUSIBLE;
	if (*odd)
		error_format(why, "'%.223s' has %s, which counts as part of the name", text,
			     text_name_character(name, odd));
	else if (nqn_is_well_formed(text) && odd[-1] == '.')
		error_format(why, "'%.223s' ends with a period, which counts as part of it", text);
	else if (!nqn_is_well_formed(text))
		error_format(why, "'%.223s' is not an NQN, which starts like nqn.2014-08.org",
			     text);
	else
		return NQN_PLAUSIBLE;
	return NQN_ODD;
}

struct review {
	const char *name;
	struct buf *text, path;
	size_t doubts;
	json_t *named; /* the NQNs that the file itself gives names, by those */
};

/* Converters and spreadsheets write the number 12 as 12.0 or "12". NULL if value is neither. */
static json_t *meant_number(const char *key, const json_t *value)
{
	double real = json_real_value(value);
	uint64_t number;

	if (json_is_real(value) && real >= 0 && real <= UINT32_MAX && real == (uint32_t)real)
		return json_integer((uint32_t)real);
	if (json_is_string(value) && json_names_include(NUMBERS, key) &&
	    text_to_u64(json_string_value(value), UINT32_MAX, &number))
		return json_of_u64(number);
	return NULL;
}

/* Mends numbers and resolves names. Of NQNs it only warns: what was exported must apply again. */
static void review(struct review *it, json_t *value)
{
	size_t len = it->path.len, i;
	const char *key, *nqn = json_string_value(json_object_get(value, "nqn"));
	struct error why;
	json_t *item;

	if (nqn && document_doubt_nqn(nqn, &why) && it->doubts++ < DOUBTS_MAX) {
		buf_printf(&it->path, "%snqn", len ? "." : "");
		document_warn(it->name, json_text_line(it->text, buf_text(&it->path)), "nqn: %s",
			      why.text);
	}
	if (nqn && json_object_get(it->named, nqn) && !json_object_get(value, "name"))
		json_object_set(value, "nqn", json_object_get(it->named, nqn));
	json_array_foreach (value, i, item) {
		it->path.len = len;
		buf_printf(&it->path, "[%zu]", i);
		review(it, item);
	}
	json_object_foreach (value, key, item) {
		it->path.len = len;
		buf_printf(&it->path, "%s%s", len ? "." : "", key);
		review(it, item);

		json_t *number = meant_number(key, item);
		if (number)
			json_object_set_new(value, key, number);
	}
}

/* A new object. */
static json_t *nqns_by_name(const json_t *plan)
{
	json_t *nqns = json_object(), *item;
	size_t i;

	json_array_foreach (json_object_get(plan, "names"), i, item)
		json_object_set(nqns, json_string_value(json_object_get(item, "name")),
				json_object_get(item, "nqn"));
	return nqns;
}

/* The notes are the file's text. */
bool document_prepare(struct invocation *invocation, struct error *error)
{
	struct buf text = {0};
	struct review it = {document_name(invocation), &text};
	bool ok = document_read(invocation, &text, error) &&
		  ((invocation->body = json_text_parse(&text, NULL, error)) ||
		   FAIL_IN(error, "%s: ", it.name));

	it.named = nqns_by_name(invocation->body);
	review(&it, invocation->body);
	json_decref(it.named);
	invocation->notes = json_stringn_nocheck(buf_text(&text), text.len);
	buf_free(&it.path);
	buf_free(&text);
	return ok;
}

void document_explain(const struct invocation *invocation, const json_t *problem,
		      struct error *error)
{
	const char *field = json_string_value(json_object_get(problem, "field"));
	struct buf text = {0};

	buf_printf(&text, "%s", json_string_value(invocation->notes));
	size_t line = field ? json_text_line(&text, field) : 0;
	if (line)
		error_prepend(error, "%s: line %zu: ", document_name(invocation), line);
	buf_free(&text);
}
