/* What can go wrong with machines, disks and links, and how it ends. */
#pragma once

#include "tests/simulation/node.h"

void faults_inject_one(void);
/* Each fault ends with that chance, so that several overlap. */
void faults_end(unsigned percent);
/* These two leave what is only slow as it is, and start no process. */
void faults_mend_machine(struct machine *machine);
void faults_mend_cable(const struct machine *from, const struct machine *to);
