/* What has been committed and acknowledged. Whatever a node says later is held against it. */
#pragma once

#include "store/model.h"

#define HISTORY_NQN "nqn.2026-01.org.example:"

void history_note_leader(uint64_t term, uint64_t id);
/* After a node has applied the entry at index, or with an empty entry, loaded a snapshot of it. */
void history_note_state(uint64_t id, struct model *model, uint64_t index, struct reader entry);
/* A node applies the registration of one of the numbered subsystems. */
void history_note_applied(struct reader command, uint64_t index);
/* The subsystem with that number was registered at index, and its client was told so. */
void history_note_acknowledged(uint64_t number, uint64_t index);
/* For a node that has caught up. */
void history_check_nothing_lost(uint64_t id, struct model *model);
size_t history_acknowledged_count(void);
void history_free(void);
