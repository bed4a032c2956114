libdaemon_a_SOURCES += \
	%D%/changes.c \
	%D%/document.c \
	%D%/export.c \
	%D%/plan.c %D%/plan.h
