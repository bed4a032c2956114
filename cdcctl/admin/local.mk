cdcctl_cdcctl_SOURCES += \
	%D%/adopt.c \
	%D%/backup.c \
	%D%/bundle.c \
	%D%/compare.c \
	%D%/csv.c %D%/csv.h \
	%D%/discover.c \
	%D%/drill.c \
	%D%/host_file.c %D%/host_file.h \
	%D%/kickstart.c \
	%D%/login.c \
	%D%/settings.c %D%/settings.h \
	%D%/sheet.c %D%/sheet.h \
	%D%/survey.c %D%/survey.h
