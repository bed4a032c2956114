/* An intrusive ring. Heads need list_init; a zeroed node counts as unlinked. */
#pragma once

#include "common/mem.h"

struct list {
	struct list *prev, *next;
};

void list_init(struct list *head);
bool list_empty(const struct list *head);
bool list_linked(const struct list *node);
void list_append(struct list *head, struct list *node);
/* Does nothing to an unlinked node. */
void list_remove(struct list *node);
/* Unlinks and returns the first node, or NULL. */
struct list *list_pop(struct list *head);
/* Moves every node of from to the end of to. */
void list_splice(struct list *to, struct list *from);

/* The body may remove the current node, and no other. */
#define LIST_EACH(node, head)                                                                      \
	for (struct list * (node) = (head)->next, *node##_next = (node)->next; (node) != (head);   \
	     (node) = node##_next, node##_next = (node)->next)
