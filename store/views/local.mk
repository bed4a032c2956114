libdaemon_a_SOURCES += \
	%D%/active_zones.c %D%/active_zones.h \
	%D%/grants.c %D%/grants.h \
	%D%/hosts.c %D%/hosts.h \
	%D%/impact.c %D%/impact.h \
	%D%/matching.c \
	%D%/page.c %D%/page.h \
	%D%/parts.c %D%/parts.h \
	%D%/stamps.c %D%/stamps.h \
	%D%/view.c %D%/view.h \
	%D%/waiting.c %D%/waiting.h \
	%D%/withheld.c %D%/withheld.h
