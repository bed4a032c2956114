libdaemon_a_SOURCES += \
	%D%/changes.c %D%/changes.h \
	%D%/concern.c %D%/concern.h \
	%D%/effects.c %D%/effects.h \
	%D%/gaps.c %D%/gaps.h \
	%D%/past.c %D%/past.h \
	%D%/reach.c %D%/reach.h \
	%D%/retention.c %D%/retention.h \
	%D%/search.c %D%/search.h
