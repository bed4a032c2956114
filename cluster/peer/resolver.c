#include "cluster/peer/resolver.h"

#include "common/log.h"
#include "common/text.h"

#define ADDRESSES_MAX 16
#define FRESH_MS 500
#define NAMES_MAX 64

struct name {
	struct list entry;
	uv_getaddrinfo_t request;
	char text[HOST_NAME_SIZE];
	struct ip addresses[ADDRESSES_MAX];
	size_t count, current;
	uint64_t answered_ms;
	bool asking, failing;
};

void resolver_init(struct resolver *resolver, uv_loop_t *loop)
{
	resolver->loop = loop;
	list_init(&resolver->names);
}

/* The most recently used is last, and the least makes room. */
static struct name *obtain(struct resolver *resolver, const char *text)
{
	struct name *name = NULL, *idle = NULL;
	size_t count = 0;

	LIST_EACH (node, &resolver->names) {
		struct name *it = CONTAINER_OF(node, struct name, entry);

		count++;
		name = strcmp(it->text, text) == 0 ? it : name;
		idle = idle || it->asking ? idle : it;
	}
	if (!name) {
		name = count >= NAMES_MAX && idle ? idle : mem_alloc(sizeof(*name));
		list_remove(&name->entry);
		*name = (struct name){0};
		text_copy(name->text, sizeof(name->text), text);
	}
	list_remove(&name->entry);
	list_append(&resolver->names, &name->entry);
	return name;
}

static int order_addresses(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct ip));
}

static void answered(uv_getaddrinfo_t *request, int status, struct addrinfo *found)
{
	struct name *name = CONTAINER_OF(request, struct name, request);

	if (status != 0 && !name->failing)
		log_warn("cannot resolve '%s': %s", name->text, uv_strerror(status));
	name->failing = status != 0;
	name->asking = false;
	name->answered_ms = uv_now(request->loop);
	if (status != 0)
		return;
	name->count = 0;
	for (const struct addrinfo *it = found; it && name->count < ADDRESSES_MAX; it = it->ai_next)
		name->addresses[name->count++] = endpoint_from_socket(it->ai_addr).ip;
	/* Servers rotate their answers, which could otherwise keep step with the turns. */
	qsort(name->addresses, name->count, sizeof(struct ip), order_addresses);
	uv_freeaddrinfo(found);
}

size_t resolver_pick(struct resolver *resolver, const struct host_port *peer, struct endpoint *out)
{
	static const struct addrinfo hints = {.ai_socktype = SOCK_STREAM};

	*out = peer->endpoint;
	if (!peer->name[0])
		return 1;
	struct name *name = obtain(resolver, peer->name);
	if (!name->asking &&
	    (!name->answered_ms || uv_now(resolver->loop) - name->answered_ms >= FRESH_MS))
		name->asking = uv_getaddrinfo(resolver->loop, &name->request, answered, name->text,
					      NULL, &hints) == 0;
	if (name->count)
		out->ip = name->addresses[name->current % name->count];
	return name->count;
}

void resolver_pass_over(struct resolver *resolver, const struct host_port *peer,
			const struct ip *ip)
{
	struct name *name = peer->name[0] ? obtain(resolver, peer->name) : NULL;

	/* Several links can fail on one address, and must not skip the next between them. */
	if (name && name->count && ip_equal(&name->addresses[name->current % name->count], ip))
		name->current++;
}
