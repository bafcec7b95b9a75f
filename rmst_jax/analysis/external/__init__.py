"""External controls: subjects from outside a trial who may inform its reference arm."""
