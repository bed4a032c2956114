namespace: cdcd
name: cdcd
version: 1.0.0
readme: README.md
authors: [The cdcd project]
description: Installs a cdcd cluster, and manages its registry and zoning.
tags: [storage]
