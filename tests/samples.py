"""A small, clean file of each text format, by name."""

TEXTGRID = """File type = "ooTextFile"
Object class = "TextGrid"

0
2
<exists>
2
"TextTier"
"bells"
0
2
1
0.5
"ding"
"IntervalTier"
"Zoë - words"
0
2
3
0
0.5
""
0.5
1.25
"café"
1.25
2
"say""so"
"""
SLF = """VERSION=1.0
UTTERANCE=u1
lmscale=10.0 wdpenalty=-5.0
N=4 L=4
I=0 t=0.00 W=!NULL
I=1 t=0.30 W=café
I=2 t=0.30 W=\\'em
I=3 t=0.70 W=tea
J=0 S=0 E=1 a=-100.0 l=-1.0 d=:k,0.1:a:,0.2,-3.0:
J=1 S=0 E=2 a=-90.0 l=-3.0 d=:m,0.3:
J=2 S=1 E=3 a=-50.0 l=-2.0 d=:s-t+i,0.1:i,0.2:sp,0.1:
J=3 S=2 E=3 a=-50.0 l=-2.0 d=:t,0.1:i,0.3:sp,0.0:
"""
TEXTS = {
    "a.slf": SLF,
    "a.TextGrid": TEXTGRID,
    "lat.txt": "u1\n0 1 café 1,12,3_3_4\n0 1 see 2,6,3_4_4\n1 2 tea 0.5,1,5\n2 1,2,6_6\n\n"
    "7\n0 1 4 ma 1,2\n1 2 0 <eps>\n2\n\n",
    "a.fst.txt": "0 1 café café 0.5\n0 1 see see\n1 2 <eps> <eps> -1\n1 2 ma ma 1\n2 0.25\n",
    "a.arpa": "\\data\\\nngram 1=5\nngram 2=2\n\n\\1-grams:\n-99 <s> -0.3\n-0.6 </s>\n"
    "-0.5 see -0.2\n-0.7 ma\n-1 café\n\n\\2-grams:\n-0.1 <s> see\n-0.2 see ma\n\n\\end\\\n",
    "a.jsgf": '#JSGF V1.0;\ngrammar a;\npublic <s> = /2/ see [<t>]+ | /1/ "ma tea" {x};\n'
    "<t> = café | eat <t>; // more\n",
    "a.dic": ";;; note\nsee S IY\nsee(2) 0.5 S AA\ncafé K AE F EY # French\nma [MA] M AA\n",
    "a.ctm": "r 1 0.0 0.5 café 0.9\nr 1 * * <ALT_BEGIN>\nr 1 0.5 0.2 a\nr 1 * * <ALT>\n"
    "r 1 0.5 0.2 @\nr 1 * * <ALT_END>\nq A 1.0 0.5 tea 0.4\n",
    "a.stm": ";; note\nr 1 zoë 0.0 1.5 <o,f0> café { a / @ } (uh) te-\nq A al 1.0 2.0 tea\n",
    "a.trn": "café { a / @ } (r-1)\ntea (q-1)\n",
    "text": "u1 café au lait\nu2 tea\n",
    "talk.json": '{"segments":[{"start":0.5,"end":2,"text":"café\\u00205","words":[\n'
    '{"word":"café","start":0.5,"end":1,"score":0.9},{"word":"5"}]}]}\n',
    "talk.jsonl": '{"id":"u1","recording_id":"r","start":1,"duration":2,"channel":0,"text":"thé"}\n'
    '{"id":"u2","recording_id":"r","start":0,"duration":1.5,"channel":1,"text":"tea"}\n',
    "talk.csv": 'id,start,end,text\nu1,0,1.5,"café, au lait"\nu2,2,3,"say ""tea"""\n',
    "talk.srt": "1\n00:00:00,500 --> 00:00:02,000\n<i>café</i> au\nlait\n\n"
    "2\n00:00:02,000 --> 00:00:03,000\n12\n",
    "talk.vtt": "WEBVTT\n\nNOTE it\n\none\n00:00.500 --> 00:02.000 line:0\n<v Zoë>café au lait\n",
    "words.txt": "<eps> 0\ncafé 1\nsee 2\n",
    "tokens.txt": "<blk> 0\né 1\n| 2\n",
    "vocab.json": '{"<pad>": 0, "é": 1, "|": 2}\n',
    "a.toml": "am = 0.1\nlm = 2\n",
    "a.table": "phone voice place\né + front\nt - front>back\n",
    "segments": "u1 café 0.0 1.5\nu2 café 1.5 -1\n",
    "a.ark": "café  [\n  1 2 3\n  4 5 6 ]\nu2  [\n  7 8 9 ]\n",
}
