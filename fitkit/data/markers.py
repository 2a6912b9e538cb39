"""Words that programs write for a missing value, and for true and false."""

# R, pandas, MATLAB, PsychoPy, SQL, SAS and Stata, and Excel's errors in its main languages.
_MISSING = """
    na n/a n.a. <na> nan -nan nat none null <missing> <undefined> . -- []
    #n/a #div/0! #value! #num! #ref! #name? #null! #nv #wert! #zahl! #valeur! #n/d #n/b
"""
MISSING = frozenset(_MISSING.split())

# Excel translates these when it saves CSV.
_TRUE = "true wahr vrai verdadero verdadeiro vero waar sant prawda"
_FALSE = "false falsch faux falso onwaar falskt fa\u0142sz"
TRUTH = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)


def is_missing(word: str) -> bool:
    return word.lower() in MISSING
