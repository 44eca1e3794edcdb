package sqltext

import (
	"strings"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/traditionalchinese"
)

// EncodingNamed returns the encoding that PostgreSQL knows by a name or alias, as in client_encoding or COPY's ENCODING.
func EncodingNamed(clientEncoding string) (*Encoding, bool) {
	e, ok := encodingsByName[normalizeEncodingName(clientEncoding)]
	return e, ok
}

// normalizeEncodingName drops case and punctuation, as PostgreSQL does.
func normalizeEncodingName(name string) string {
	return strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || '0' <= r && r <= '9' {
			return r
		}
		return -1
	}, strings.ToLower(name))
}

var encodingsByName = func() map[string]*Encoding {
	byName := map[string]*Encoding{}
	for names, e := range map[string]*Encoding{
		"UTF8 unicode": {layout: utf8Layout},

		// Latin-1 keeps any bytes, which serves the encodings that have no table here.
		"SQL_ASCII":     {table: charmap.ISO8859_1},
		"EUC_TW":        {table: charmap.ISO8859_1},
		"EUC_JIS_2004":  {table: charmap.ISO8859_1},
		"MULE_INTERNAL": {table: charmap.ISO8859_1},

		"LATIN1 iso88591":         {table: charmap.ISO8859_1},
		"LATIN2 iso88592":         {table: charmap.ISO8859_2},
		"LATIN3 iso88593":         {table: charmap.ISO8859_3},
		"LATIN4 iso88594":         {table: charmap.ISO8859_4},
		"LATIN5 iso88599":         {table: charmap.ISO8859_9},
		"LATIN6 iso885910":        {table: charmap.ISO8859_10},
		"LATIN7 iso885913":        {table: charmap.ISO8859_13},
		"LATIN8 iso885914":        {table: charmap.ISO8859_14},
		"LATIN9 iso885915":        {table: charmap.ISO8859_15},
		"LATIN10 iso885916":       {table: charmap.ISO8859_16},
		"ISO_8859_5":              {table: charmap.ISO8859_5},
		"ISO_8859_6":              {table: charmap.ISO8859_6},
		"ISO_8859_7":              {table: charmap.ISO8859_7},
		"ISO_8859_8":              {table: charmap.ISO8859_8},
		"KOI8R koi8":              {table: charmap.KOI8R},
		"KOI8U":                   {table: charmap.KOI8U},
		"WIN866 windows866 alt":   {table: charmap.CodePage866},
		"WIN874 windows874":       {table: charmap.Windows874},
		"WIN1250 windows1250":     {table: charmap.Windows1250},
		"WIN1251 windows1251 win": {table: charmap.Windows1251},
		"WIN1252 windows1252":     {table: charmap.Windows1252},
		"WIN1253 windows1253":     {table: charmap.Windows1253},
		"WIN1254 windows1254":     {table: charmap.Windows1254},
		"WIN1255 windows1255":     {table: charmap.Windows1255},
		"WIN1256 windows1256":     {table: charmap.Windows1256},
		"WIN1257 windows1257":     {table: charmap.Windows1257},

		"WIN1258 windows1258 abc tcvn tcvn5712 vscii": {table: charmap.Windows1258},

		"EUC_JP": {layout: eucLayout, table: japanese.EUCJP},
		"EUC_CN": {layout: eucLayout, table: simplifiedchinese.GBK},
		"EUC_KR": {layout: eucLayout, table: korean.EUCKR},

		"SJIS shiftjis mskanji win932 windows932": {layout: shiftJISLayout, table: japanese.ShiftJIS},
		"SHIFT_JIS_2004":         {layout: shiftJISLayout},
		"BIG5 win950 windows950": {layout: doubleByteLayout, table: traditionalchinese.Big5},
		"GBK win936 windows936":  {layout: doubleByteLayout, table: simplifiedchinese.GBK},
		"UHC win949 windows949":  {layout: doubleByteLayout, table: korean.EUCKR},
		"JOHAB":                  {layout: doubleByteLayout},
		"GB18030":                {layout: gb18030Layout, table: simplifiedchinese.GB18030},
	} {
		e.name, _, _ = strings.Cut(names, " ")
		for name := range strings.FieldsSeq(names) {
			byName[normalizeEncodingName(name)] = e
		}
	}
	return byName
}()
