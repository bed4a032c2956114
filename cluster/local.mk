include cluster/consensus/local.mk
include cluster/disk/local.mk
include cluster/node/local.mk
include cluster/peer/local.mk
include cluster/replica/local.mk

libdaemon_a_SOURCES += \
	%D%/cluster.c %D%/cluster.h \
	%D%/comparison.c %D%/comparison.h \
	%D%/disk_space.c %D%/disk_space.h \
	%D%/leader.c %D%/leader.h \
	%D%/lookahead.c %D%/lookahead.h \
	%D%/maintenance.c %D%/maintenance.h \
	%D%/query.c %D%/query.h \
	%D%/questions.c %D%/questions.h \
	%D%/reads.c %D%/reads.h \
	%D%/reconfigure.c %D%/reconfigure.h \
	%D%/replay.c %D%/replay.h \
	%D%/secrets.c %D%/secrets.h \
	%D%/startup.c %D%/startup.h \
	%D%/submit.c %D%/submit.h \
	%D%/transactions.c %D%/transactions.h \
	%D%/upgrade.c %D%/upgrade.h
