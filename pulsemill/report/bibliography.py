"""The works that a methods text may cite. An entry holds only details that were checked."""

from collections.abc import Iterable

_TBME = "IEEE Transactions on Biomedical Engineering"
_CVPRW = "IEEE Conference on Computer Vision and Pattern Recognition Workshops"

# The key is the citation as it appears in the text. The order is that of the reference list.
WORKS = {
    "Álvarez Casado and Bordallo López, 2023": (
        "Álvarez Casado, C., & Bordallo López, M. (2023). Face2PPG: An unsupervised pipeline for "
        "blood volume pulse extraction from faces. IEEE Journal of Biomedical and Health "
        "Informatics. doi:10.1109/JBHI.2023.3307942"
    ),
    "Bland and Altman, 2007": (
        "Bland, J. M., & Altman, D. G. (2007). Agreement between methods of measurement with "
        "multiple observations per individual. Journal of Biopharmaceutical Statistics, 17(4), "
        "571-582. doi:10.1080/10543400701329422"
    ),
    "Bonett, 2008": (
        "Bonett, D. G. (2008). Confidence intervals for standardized linear contrasts of means. "
        "Psychological Methods, 13(2), 99-109. doi:10.1037/1082-989X.13.2.99"
    ),
    "de Haan and Jeanne, 2013": (
        "de Haan, G., & Jeanne, V. (2013). Robust pulse rate from chrominance-based rPPG. "
        f"{_TBME}, 60(10), 2878-2886. doi:10.1109/TBME.2013.2266196"
    ),
    "de Haan and van Leest, 2014": (
        "de Haan, G., & van Leest, A. (2014). Improved motion robustness of remote-PPG by using "
        "the blood volume pulse signature. Physiological Measurement, 35(9), 1913. "
        "doi:10.1088/0967-3334/35/9/1913"
    ),
    "Demirezen and Erdem, 2018": (
        "Demirezen, H., & Erdem, C. E. (2018). Remote photoplethysmography using nonlinear mode "
        "decomposition."
    ),
    "Efron, 1987": (
        "Efron, B. (1987). Better bootstrap confidence intervals. Journal of the American "
        "Statistical Association, 82(397), 171-185. doi:10.1080/01621459.1987.10478410"
    ),
    "Hesterberg, 2015": (
        "Hesterberg, T. C. (2015). What teachers should know about the bootstrap: Resampling in "
        "the undergraduate statistics curriculum. The American Statistician, 69(4), 371-386. "
        "arXiv:1411.5279"
    ),
    "Holm, 1979": (
        "Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian "
        "Journal of Statistics, 6(2), 65-70."
    ),
    "Kartynnik et al., 2019": (
        "Kartynnik, Y., Ablavatski, A., Grishchenko, I., & Grundmann, M. (2019). Real-time facial "
        "surface geometry from monocular video on mobile GPUs. arXiv:1907.06724"
    ),
    "Kumar et al., 2015": (
        "Kumar, M., Veeraraghavan, A., & Sabharwal, A. (2015). DistancePPG: Robust non-contact "
        "vital signs monitoring using a camera. Biomedical Optics Express, 6(5), 1565-1588. "
        "doi:10.1364/BOE.6.001565"
    ),
    "Lakens, 2013": (
        "Lakens, D. (2013). Calculating and reporting effect sizes to facilitate cumulative "
        "science: A practical primer for t-tests and ANOVAs. Frontiers in Psychology, 4, 863. "
        "doi:10.3389/fpsyg.2013.00863"
    ),
    "Lewandowska et al., 2011": (
        "Lewandowska, M., Rumiński, J., Kocejko, T., & Nowak, J. (2011). Measuring pulse rate with "
        "a webcam: A non-contact method for evaluating cardiac activity. Federated Conference on "
        "Computer Science and Information Systems, 405-410."
    ),
    "Lin, 1989": (
        "Lin, L. I. (1989). A concordance correlation coefficient to evaluate reproducibility. "
        "Biometrics, 45(1), 255-268. doi:10.2307/2532051"
    ),
    "Liu et al., 2020": (
        "Liu, X., Fromm, J., Patel, S., & McDuff, D. (2020). Multi-task temporal shift attention "
        "networks for on-device contactless vitals measurement. NeurIPS 2020."
    ),
    "Liu et al., 2023": (
        "Liu, X., Hill, B., Jiang, Z., Patel, S., & McDuff, D. (2023). EfficientPhys: Enabling "
        "simple, fast and accurate camera-based cardiac measurement. WACV 2023."
    ),
    "MacKinnon and White, 1985": (
        "MacKinnon, J. G., & White, H. (1985). Some heteroskedasticity-consistent covariance "
        "matrix estimators with improved finite sample properties. Journal of Econometrics, "
        "29(3), 305-325."
    ),
    "Martinez et al., 2019": (
        "Martinez, N., Bertran, M., Sapiro, G., & Wu, H. (2019). Non-contact photoplethysmogram "
        "and instantaneous heart rate estimation from infrared face video. ICIP 2019. "
        "arXiv:1902.05194"
    ),
    "McGraw and Wong, 1996": (
        "McGraw, K. O., & Wong, S. P. (1996). Forming inferences about some intraclass correlation "
        "coefficients. Psychological Methods, 1(1), 30-46. doi:10.1037/1082-989X.1.1.30"
    ),
    # Without the year, which studies of release 0.2 did not store.
    "Mitsuhashi et al.": (
        "Mitsuhashi, R., Okada, G., Kurita, K., Kagawa, K., Kawahito, S., Koopipat, C., & Tsumura, "
        "N. (2018). Noncontact pulse wave detection by two-band infrared video-based measurement "
        "on face without visible lighting. Artificial Life and Robotics. "
        "doi:10.1007/s10015-018-0430-5"
    ),
    "Nowara et al., 2018": (
        "Nowara, E. M., Marks, T. K., Mansour, H., & Veeraraghavan, A. (2018). SparsePPG: Towards "
        "driver monitoring using camera-based vital signs estimation in near-infrared. "
        f"{_CVPRW}, 1272-1281."
    ),
    "Pilz et al., 2018": (
        "Pilz, C. S., Zaunseder, S., Krajewski, J., & Blazek, V. (2018). Local group invariance "
        f"for heart rate estimation from face videos in the wild. {_CVPRW}, 1254-1262."
    ),
    "Poh et al., 2010": (
        "Poh, M.-Z., McDuff, D. J., & Picard, R. W. (2010). Non-contact, automated cardiac pulse "
        "measurements using video imaging and blind source separation. Optics Express, 18(10), "
        "10762-10774. doi:10.1364/OE.18.010762"
    ),
    "Poh et al., 2010 and 2011": (
        "Poh, M.-Z., McDuff, D. J., & Picard, R. W. (2011). Advancements in noncontact, "
        f"multiparameter physiological measurements using a webcam. {_TBME}, 58(1), 7-11. "
        "doi:10.1109/TBME.2010.2086456"
    ),
    "Sandri, Queiroz and Peixoto": (
        "Sandri, G., Queiroz, R., & Peixoto, E. (2017). Automated non-contact heart rate "
        "measurement using conventional video cameras. XXXV Simpósio Brasileiro de "
        "Telecomunicações e Processamento de Sinais. Also Sandri's "
        "master's thesis of that title, Universidade de Brasília, 2016."
    ),
    "Task Force, 1996": (
        "Task Force of the European Society of Cardiology and the North American Society of Pacing "
        "and Electrophysiology (1996). Heart rate variability: Standards of measurement, "
        "physiological interpretation and clinical use. Circulation, 93(5), 1043-1065. "
        "doi:10.1161/01.CIR.93.5.1043"
    ),
    "Verkruysse et al., 2008": (
        "Verkruysse, W., Svaasand, L. O., & Nelson, J. S. (2008). Remote plethysmographic imaging "
        "using ambient light. Optics Express, 16(26), 21434-21445. doi:10.1364/OE.16.021434"
    ),
    "Wang et al., 2017": (
        "Wang, W., den Brinker, A. C., Stuijk, S., & de Haan, G. (2017). Algorithmic principles of "
        f"remote PPG. {_TBME}, 64(7), 1479-1491. doi:10.1109/TBME.2016.2609282"
    ),
    "Yu et al., 2019": (
        "Yu, Z., Li, X., & Zhao, G. (2019). Remote photoplethysmograph signal measurement from "
        "facial videos using spatio-temporal networks. BMVC 2019."
    ),
    "Zeng et al., 2015": (
        "Zeng, W., et al. (2015). Infrared video based non-invasive heart rate measurement."
    ),
}


def cited_works(paragraphs: Iterable[str]) -> list[str]:
    """The reference list's entries for the works that the paragraphs cite."""
    text = " ".join(paragraphs)
    return [entry for citation, entry in WORKS.items() if citation in text]
