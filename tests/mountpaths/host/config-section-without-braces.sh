# The settings are one section as AIStore's command prints it: the key and its object, with no outer braces.
# They load.
printf '\n    "fshc": {\n        "test_files": 8,\n        "enabled": true\n    }\n' >c.json
"${xh[@]}" --config c.json show
