package dates

import (
	"bytes"
	"strings"
)

type meaning int

const (
	unknown meaning = iota
	filler
	period
	week
	quarter
	january // The other months follow.
)

// words has English, German, French, Spanish, Italian, Portuguese and Dutch.
var words = func() map[string]meaning {
	words := map[string]meaning{}
	// A name may be cut to three letters or more. Months come last, and so win a clash.
	names := func(m meaning, list string) {
		for name := range strings.FieldsSeq(list) {
			for letters := []rune(name); len(letters) >= 3; letters = letters[:len(letters)-1] {
				words[string(letters)] = m
			}
		}
	}
	names(filler, `monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag samstag sonntag
		lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miércoles jueves viernes sábado domingo`)
	for i, list := range [...]string{
		"january januar jänner janvier enero gennaio janeiro januari",
		"february februar février fevrier febrero febbraio fevereiro februari",
		"march märz mrz mars marzo março maart mrt",
		"april avril abril aprile",
		"may mai mayo maggio maio mei",
		"june juni juin junio giugno junho",
		"july juli juillet julio luglio julho",
		"august août aout agosto augustus",
		"september septembre septiembre settembre setembro",
		"october oktober octobre octubre ottobre outubro",
		"november novembre noviembre novembro",
		"december dezember décembre diciembre dicembre dezembro",
	} {
		names(january+meaning(i), list)
	}
	for m, list := range map[meaning]string{
		filler:  "st nd rd th er of at de del um à le den mo di mi do fr sa so 年 月 日 년 월 일",
		period:  "d day tag jour día dia giorno dag m month monat mois mes period periode période wave phase hour round batch",
		week:    "w wk week kw cw woche semaine semana settimana",
		quarter: "q quarter",
	} {
		for word := range strings.FieldsSeq(list) {
			words[word] = m
		}
	}
	return words
}()

func meaningOf(word []byte) meaning {
	if len(word) == 1 {
		return words[string(rune(word[0]|0x20))]
	}
	return words[string(bytes.ToLower(word))]
}
