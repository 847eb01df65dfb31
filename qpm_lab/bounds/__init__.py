"""From a pencil and some vectors to intervals that are proved to hold spectrum.

Everything here must be right. The vectors come from proposals/, and may be anything: a poor vector
gives a wide interval, and never a false one. Each module names its section of docs/certificates.md.

    enclose.py, sharpen.py, distinct.py    the certificates of `enclose`, `sharpen` and `locate`
    small_pencil.py                        the lemma that counts spectral points
    forms.py, samples.py                   error bounds, from the matrices and from the samples
    evidence.py                            which of those two a pencil offers
    consistency.py, doubts.py              checks that catch mistaken input, and their record
    enclosures.py                          the result, and its tables

Each constant is marked as derived, chosen or tuned. No interval's truth rests on a tuned one.
"""
