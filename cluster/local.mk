include cluster/consensus/local.mk
include cluster/disk/local.mk
include cluster/peer/local.mk

libdaemon_a_SOURCES += \
	%D%/cluster.c %D%/cluster.h \
	%D%/maintenance.c %D%/maintenance.h \
	%D%/proposals.c %D%/proposals.h \
	%D%/query.c %D%/query.h \
	%D%/reconfigure.c %D%/reconfigure.h \
	%D%/secrets.c %D%/secrets.h
