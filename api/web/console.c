#include "api/web/console.h"

#include "api/http/embed.h"
#include "api/http/request.h"

/* Nothing inline, nothing from elsewhere, and no way for a script to turn a string into markup. */
#define POLICY                                                                                     \
	"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "                \
	"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "        \
	"require-trusted-types-for 'script'; trusted-types 'none'"

#define FILES(X)                                                                                   \
	X(aliases, js, "text/javascript")                                                          \
	X(api, js, "text/javascript")                                                              \
	X(audit, js, "text/javascript")                                                            \
	X(changes, js, "text/javascript")                                                          \
	X(console, css, "text/css")                                                                \
	X(ddcs, js, "text/javascript")                                                             \
	X(details, js, "text/javascript")                                                          \
	X(dialog, js, "text/javascript")                                                           \
	X(doctor, js, "text/javascript")                                                           \
	X(dom, js, "text/javascript")                                                              \
	X(editor, js, "text/javascript")                                                           \
	X(forms, js, "text/javascript")                                                            \
	X(group, js, "text/javascript")                                                            \
	X(groups, js, "text/javascript")                                                           \
	X(history, js, "text/javascript")                                                          \
	X(icon, svg, "image/svg+xml")                                                              \
	X(index, html, "text/html")                                                                \
	X(locks, js, "text/javascript")                                                            \
	X(main, js, "text/javascript")                                                             \
	X(matrix, js, "text/javascript")                                                           \
	X(members, js, "text/javascript")                                                          \
	X(names, js, "text/javascript")                                                            \
	X(overview, js, "text/javascript")                                                         \
	X(ports, js, "text/javascript")                                                            \
	X(preview, js, "text/javascript")                                                          \
	X(refusals, js, "text/javascript")                                                         \
	X(registrants, js, "text/javascript")                                                      \
	X(registry, js, "text/javascript")                                                         \
	X(reviews, js, "text/javascript")                                                          \
	X(settings, js, "text/javascript")                                                         \
	X(timeline, js, "text/javascript")                                                         \
	X(url, js, "text/javascript")                                                              \
	X(uses, js, "text/javascript")                                                             \
	X(widgets, js, "text/javascript")

#define AS_EMBED(stem, suffix, type) EMBED(console_file_##stem, "api/web/" #stem "." #suffix);
#define AS_ROW(stem, suffix, type) {#stem "." #suffix, type "; charset=utf-8", console_file_##stem},

FILES(AS_EMBED)

static const struct {
	const char *name, *type, *text;
} files[] = {FILES(AS_ROW)};

void console_get(struct http_request *request)
{
	const char *name = request->names[0] ? request->names[0] : "index.html";

	for (size_t i = 0; i < ARRAY_LEN(files); i++) {
		if (strcmp(files[i].name, name) != 0)
			continue;
		request_reply(request, MHD_HTTP_OK,
			      MHD_create_response_from_buffer(strlen(files[i].text),
							      (void *)files[i].text,
							      MHD_RESPMEM_PERSISTENT));
		request_add_header(request, MHD_HTTP_HEADER_CONTENT_TYPE, files[i].type);
		request_add_header(request, "Content-Security-Policy", POLICY);
		request_add_header(request, "Referrer-Policy", "no-referrer");
		return;
	}
	request_fail(request, MHD_HTTP_NOT_FOUND, "the console has no such file");
}
