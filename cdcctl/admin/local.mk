cdcctl_cdcctl_SOURCES += \
	%D%/backup.c \
	%D%/bundle.c \
	%D%/csv.c %D%/csv.h \
	%D%/discover.c \
	%D%/drill.c \
	%D%/kickstart.c \
	%D%/login.c \
	%D%/settings.c %D%/settings.h \
	%D%/sheet.c %D%/sheet.h
